"""Rating a user's own data frame of many stations, for `sf.rate`."""
