"""Digests of stageflow's own code, by which a run notices an upgrade that can change a stored value.

The digest of a module covers that module and all that it imports, however indirectly, so a new module counts
without anyone listing it. Only the modules in `WITHOUT_EFFECT` are left out. Within a module, the digest
ignores comments, docstrings, layout, the types of functions and the wording of errors.
"""

import ast
import contextlib
import functools
import json
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from stageflow._jit import cache_folder
from stageflow._storage.location import Location

# Modules and packages that cannot affect a stored value. Their imports are not followed.
WITHOUT_EFFECT = (
    # They turn users' files into settings and lists of files, and a run digests those themselves.
    *("_tables", "_controls.methods", "_controls.ratings.file", "_controls.ratings.files"),
    *("_register.discharge_file", "_register.pipeline", "_archive.listing", "_archive.lake.discovery"),
    *("_archive.lake.station_copy", "_results.output_folder"),
    # They move bytes and tasks about.
    *("_storage.location", "_storage.disk", "_storage.locks", "_storage.scratch", "_storage.folder_names"),
    *("_workers", "_kernel_cache"),
    # They describe a computation, or decide whether it is needed.
    *("_errors", "_problems", "_code_digest", "_approval.conflicts", "_run.reasons", "_run.jobs"),
    *("_run.fingerprints", "_run.file_provenance", "_run.past_changes", "_run.changed_rows"),
)
_ROOT = Path(__file__).parent
_IGNORED_FIELDS = ("returns", "type_comment", "kind")
_MOST_REMEMBERED = 2000  # versions of modules
_LOCK = threading.Lock()


class _Module(NamedTuple):
    digest: str
    imports: list[str]  # names within stageflow, of which some are modules and some are not


@functools.cache
def code_digest(*modules: str) -> str:
    """Of those modules, such as `_run.compute`, and of all that they import."""
    digests = sorted(_module(name).digest for name in counted_modules(modules))
    return xxhash.xxh3_128_hexdigest(" ".join(digests).encode())


def counted_modules(modules: Iterable[str]) -> set[str]:
    """The modules whose code counts towards `code_digest`."""
    found, waiting = set[str](), set(modules)
    with _LOCK:
        known = len(_remembered())
        while waiting:
            found.add(name := waiting.pop())
            waiting |= {one for one in _module(name).imports if one not in found and _counts(one)}
        if len(_remembered()) > known and (file := _memory_file()):
            with contextlib.suppress(OSError):
                latest = list(_remembered().items())[-_MOST_REMEMBERED:]
                file.write_bytes(json.dumps(dict(latest)).encode())
    return found


def syntax_digest(source: str | bytes) -> str:
    """Of what a piece of Python does, without what only describes it."""
    return xxhash.xxh3_128_hexdigest(" ".join(_words(ast.parse(source))).encode())


@functools.cache
def _counts(name: str) -> bool:
    left_out = any(f"{name}.".startswith(f"{other}.") for other in WITHOUT_EFFECT)
    return not left_out and _file(name) is not None


def _file(name: str) -> Path | None:
    place = _ROOT.joinpath(*name.split("."))
    return next((one for one in (place.with_suffix(".py"), place / "__init__.py") if one.is_file()), None)


@functools.cache
def _module(name: str) -> _Module:
    """Parsing every module would take longer than a run with nothing to do, so the results are remembered."""
    file = _file(name)
    assert file is not None
    source = file.read_bytes()
    if (key := xxhash.xxh3_64_hexdigest(source)) not in _remembered():
        _remembered()[key] = _Module(syntax_digest(source), sorted(set(_imports(ast.parse(source)))))
    return _remembered()[key]


@functools.cache
def _memory_file() -> Location | None:
    """It is named after this module's own text, since another version may make other digests."""
    folder = cache_folder("code")
    name = xxhash.xxh3_64_hexdigest(Path(__file__).read_bytes())
    return Location(str(folder / f"{name}.json")) if folder else None


@functools.cache
def _remembered() -> dict[str, _Module]:
    """The modules that were parsed before, by a hash of their text."""
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):
        if file := _memory_file():
            return {key: _Module(*fields) for key, fields in json.loads(file.read_bytes()).items()}
    return {}


def _imports(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        yield from (name.removeprefix("stageflow.") for name in names if name.startswith("stageflow."))


def _words(node: Any) -> Iterator[str]:
    """A syntax tree spelt out. Empty fields are left out, since each version of Python adds some."""
    if isinstance(node, list):
        for item in node:
            yield from _words(item)
    elif not isinstance(node, ast.AST):
        yield repr(node)
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
        return
    elif isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
        yield from ("Raise", *_words(node.exc.func))
    elif isinstance(node, ast.arg):
        yield node.arg
    else:
        yield f"{type(node).__name__}("
        for name, value in ast.iter_fields(node):
            if name not in _IGNORED_FIELDS and value is not None and (words := list(_words(value))):
                yield from (name, *words)
        yield ")"
