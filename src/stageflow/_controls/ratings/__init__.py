"""Stage-discharge ratings, and their dated shifts."""
