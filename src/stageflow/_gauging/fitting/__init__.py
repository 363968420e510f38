"""A continuous segmented power law, fitted to gaugings."""
