"""Methods set against each other and against gaugings, and one set of results against another."""
