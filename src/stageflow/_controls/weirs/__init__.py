"""Weirs: a module for each method, beside the hydraulics that they share."""
