"""Flumes, which control the flow by narrowing it."""
