"""Lakes, which are long tables of many stations, and the private copy by station that runs read."""
