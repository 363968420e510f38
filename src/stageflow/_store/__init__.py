"""The archive and the results, on disk or in an object store."""
