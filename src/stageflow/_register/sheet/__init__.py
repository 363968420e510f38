"""A register in a spreadsheet or delimited text."""
