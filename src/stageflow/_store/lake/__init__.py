"""Lakes: long tables of many stations, and the private copy by station from which runs read them."""
