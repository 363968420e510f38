"""Gauging tables and instrument files, each read into the same table of points."""
