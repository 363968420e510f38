"""What is written for one station: its page, its yearbook and its daily values."""
