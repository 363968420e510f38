"""The errors that a user can mend. Each message names the file, the place and the remedy."""


class StageflowError(Exception):
    """Base of every error that stageflow raises on purpose."""


class ConfigError(StageflowError, ValueError):
    """Bad usage or configuration. Nothing was written."""


class DataError(StageflowError, ValueError):
    """A data file that cannot be read, or cannot be read without guessing."""
