"""Rating tables in files, a module for each format."""
