"""Bringing results up to date, in three steps: plan, compute and commit."""
