"""What a hydrologist does to a computed record: approve it, reopen it, and read its history."""
