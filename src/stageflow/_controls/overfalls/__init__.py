"""Free overfalls, gauged by the depth at their end (ISO 18481)."""
