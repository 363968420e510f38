"""What is wrong with a record that is not yet approved, what would mend it, and what was decided."""
