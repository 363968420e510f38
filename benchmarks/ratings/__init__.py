"""The hold-out test of fitted ratings: its rivers, its scores, and the rival package."""
