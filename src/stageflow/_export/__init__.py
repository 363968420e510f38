"""Tables as files for other people and programs: a module for each format."""
