import itertools

import pytest


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a new file, and give its path."""
    numbers = itertools.count()

    def save(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
