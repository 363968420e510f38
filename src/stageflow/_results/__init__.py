"""The output folder: its tables, their provenance, and what a run remembers there."""
