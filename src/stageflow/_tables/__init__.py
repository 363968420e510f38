"""Any file as a table: title lines, headings, units, and columns of numbers and times."""
