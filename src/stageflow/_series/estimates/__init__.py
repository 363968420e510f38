"""The records that an edit puts in place of readings, and how far they can be trusted."""
