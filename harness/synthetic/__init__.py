"""Seeded generators of synthetic records: the demo's catchment, and benchmark archives of any size."""
