"""One module for each named format of stage file."""
