"""ISO 748 velocity-area gaugings, and ratings fitted to them."""
