"""A digest of stageflow's own source, so that what one version saved is not taken for another's work."""

import functools
import hashlib
from pathlib import Path

from stageflow._errors import DataError


@functools.cache
def program_digest() -> str:
    source = hashlib.sha256()
    for path in sorted(map(str, Path(__file__).parent.rglob("*.*"))):
        if path.endswith((".py", ".html")):
            source.update(Path(path).read_bytes())
    return source.hexdigest()


def require_same_program(here: str, sent: str) -> None:
    """Called by a worker, with a digest of code as it is `here` and as the command that `sent` it had it."""
    if here != sent:
        raise DataError(
            "a worker has a different stageflow from this command's; install the same on both, and "
            "restart the worker"
        )
