"""The archive of readings: finding and decoding its files, and merging new readings into it."""
