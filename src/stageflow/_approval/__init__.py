"""Approving results, and keeping approved values unchanged through every later run."""
