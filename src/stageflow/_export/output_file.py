"""Writing an export's file, so that it appears whole or not at all."""

import contextlib
import importlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from stageflow._errors import ConfigError
from stageflow._storage.location import Draft, Location

_ANY_TEXT = (".csv", ".txt", ".dat", ".out", ".tmp", ".part")


def ending_of(output: object) -> str:
    """The ending of a file's name, in lower case. No ending, or one such as `.txt`, gives `.csv`."""
    found = re.search(r"(?<=[^/\\])\.(7z|[a-z][a-z0-9]{0,7})$", str(output).lower())
    return found[0] if found and found[0] not in _ANY_TEXT else ".csv"


@contextlib.contextmanager
def drafted(place: Location) -> Iterator[Path]:
    """A path to write, in a scratch folder of its own. If no error is raised, it is moved to `place`."""
    try:
        folder = None if place.remote else place.path.parent
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".stageflow-", dir=folder) as scratch:
            draft = Draft(place, Path(scratch))
            yield draft.path
            draft.install()
    except OSError as problem:
        reason = problem.strerror or problem
        raise ConfigError(f"{place}: cannot write this file ({reason}). Choose another output.") from None


def library(name: str, extra: str, place: Location) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ConfigError(
            f'{place}: this format needs the {extra} extra. Add it with: pip install "stageflow[{extra}]"'
        ) from None
