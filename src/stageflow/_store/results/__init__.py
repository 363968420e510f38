"""The results: their columns, their files, and the folder that holds them."""
