"""The code of a user's method: finding it in a package, noticing an edit, and sending it to a worker."""

import contextlib
import dis
import functools
import importlib.util
import os
import pickle
import sys
import sysconfig
import threading
import types
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import xxhash

from stageflow._code_digest import syntax_digest
from stageflow._errors import ConfigError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "stageflow.methods"
_PICKLING = threading.Lock()  # cloudpickle's list of modules to send whole is global


@dataclass(frozen=True)
class Origin:
    """Where a method's code comes from. `digest` changes with any edit but to comments and docstrings."""

    package: str | None  # None for a script
    version: str | None
    digest: str
    files: str | None = None  # a digest of the package's files, if an entry point offers the method

    def __str__(self) -> str:
        return f"{self.package} {self.version}" if self.package else "a script"

    def as_json(self) -> dict[str, str | None]:
        return {"package": self.package, "version": self.version, "digest": self.digest}


_offered: dict[type, Origin] = {}  # the classes that entry points have given


def entry_points() -> "tuple[EntryPoint, ...]":
    """The methods that installed packages offer. None is imported."""
    folders = [(folder, Path(folder).stat().st_mtime_ns) for folder in sys.path if Path(folder).exists()]
    return _entry_points(tuple(folders))


@functools.lru_cache(1)
def _entry_points(_until_these_change: object) -> "tuple[EntryPoint, ...]":
    from importlib import metadata

    return tuple(metadata.entry_points(group=GROUP))


def load_offered(name: str) -> Any:
    """What a package offers under that name, or None. Raises `ConfigError` if it cannot be imported."""
    points = [point for point in entry_points() if point.name == name]
    packages = [
        (point.dist.name, point.dist.version) if point.dist else (point.module, "") for point in points
    ]
    if len(points) > 1:
        raise ConfigError(f"is offered by {' and '.join(one for one, _ in packages)}; uninstall all but one")
    if not points:
        return None
    try:
        kind = points[0].load()
    except (Exception, SystemExit) as problem:
        raise ConfigError(
            f"cannot be imported from {' '.join(packages[0])} ({type(problem).__name__}: {problem}); "
            "mend or reinstall that package"
        ) from problem
    if isinstance(kind, type) and kind not in _offered:
        files = _files_digest(_top(kind.__module__))
        _offered[kind] = Origin(*packages[0], _Walk(kind).digest(files), files)
    return kind


def origin_of(kind: type) -> Origin:
    """A script's class is looked at afresh each time, since the script may have changed what it refers to."""
    return _offered.get(kind) or Origin(*_distribution(_top(kind.__module__)), _Walk(kind).digest())


def _top(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def _distribution(top: str) -> tuple[str | None, str | None]:
    from importlib import metadata

    names = [] if top == "__main__" else metadata.packages_distributions().get(top, [])
    return (names[0], metadata.version(names[0])) if names else (None, None)


def _files_of(top: str) -> list[Path]:
    """The module's file, or the package's folders. It is not imported."""
    with contextlib.suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            module = [str(spec.origin)] if spec.has_location else []
            return [*map(Path, spec.submodule_search_locations or module)]
    file = getattr(sys.modules.get(top), "__file__", None)
    return [Path(file)] if file else []


def _files_digest(top: str) -> str:
    """Of a module, or of all in a package, since a table of coefficients may lie beside the code."""
    found = xxhash.xxh3_128()
    for root in _files_of(top):
        for file in sorted(root.rglob("*")) if root.is_dir() else [root]:
            parts = file.relative_to(root).parts
            if file.is_file() and not any(part.startswith((".", "__pycache__")) for part in parts):
                found.update(_content(file))
    return found.hexdigest()


def _content(file: Path) -> bytes:
    """Python source counts without its comments and docstrings, unless it does not parse."""
    content = file.read_bytes()
    with contextlib.suppress(SyntaxError, ValueError):
        return syntax_digest(content).encode() if file.suffix == ".py" else content
    return content


@functools.cache
def _is_library(top: str) -> bool:
    """Whether a module is Python's, stageflow's or an installed package's."""
    if top in sys.stdlib_module_names or top == "stageflow":
        return True
    homes = [sysconfig.get_path(key) + os.sep for key in ("purelib", "platlib")]
    return any(
        str(path).startswith(tuple(homes)) or {"site-packages", "dist-packages"} & set(path.parts)
        for path in _files_of(top)
    )


class _Walk:
    """A class as it stands in memory, with the functions and values to which its code refers.

    A notebook has no source file, and a script may take a constant from its arguments, so files are not
    enough. A library's functions and classes count by name alone.
    """

    def __init__(self, kind: type) -> None:
        self._kind, self._home = kind, _top(kind.__module__)
        self._seen: dict[int, object] = {}
        self.modules: set[str] = set()  # the user's own, which a worker may lack
        try:
            self._words = list(self._of(kind))
        except RecursionError:  # it cannot be shown to be unchanged, so it counts as changed
            self._words = [uuid.uuid4().hex]

    def digest(self, *more: str) -> str:
        return xxhash.xxh3_128_hexdigest(ascii([self._words, more]).encode())

    def _is_own(self, module: str | None) -> bool:
        if module is None:  # as for a function that `exec` made
            return True
        top = _top(module)
        own = top not in sys.stdlib_module_names and (top == self._home or not _is_library(top))
        if own:
            self.modules.add(module)
        return own

    def _of(self, value: Any) -> Iterator[str]:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            yield repr(value) if type(value) is not bytes else xxhash.xxh3_128_hexdigest(value)
        elif type(value) is tuple:
            yield f"tuple of {len(value)}"
            for item in value:
                yield from self._of(item)
        elif type(value) in (set, frozenset):
            yield from sorted(" ".join(self._of(item)) for item in value)
        elif id(value) in self._seen:
            yield f"seen {list(self._seen).index(id(value))}"
        else:
            self._seen[id(value)] = value
            yield type(value).__name__
            yield from self._of(tuple(self._parts(value)))

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, types.ModuleType):
            yield _members(value) if self._is_own(value.__name__) else value.__name__
        elif isinstance(value, type | types.FunctionType) and not (
            self._is_own(value.__module__) or value is self._kind
        ):
            yield value.__qualname__
        elif isinstance(value, type):
            yield from (value.__bases__, _members(value))
        elif isinstance(value, types.FunctionType):
            yield from (value.__defaults__, value.__kwdefaults__, value.__closure__)
            yield from self._instructions(value.__code__, value.__globals__)
        elif isinstance(value, types.CellType):
            with contextlib.suppress(ValueError):
                yield value.cell_contents
        elif isinstance(value, property):
            yield value.fget
        elif type(value) in (list, dict):
            yield from value.items() if isinstance(value, dict) else value
        elif inner := _wrapped(value):
            yield inner
        else:
            with contextlib.suppress(Exception):  # such as an open file, which counts by its type alone
                state = value.__reduce_ex__(4)
                yield tuple(list(one) if isinstance(one, Iterator) else one for one in state)

    def _instructions(self, code: types.CodeType, names: dict[str, Any]) -> Iterator[Any]:
        """Bytecode has no comments, and no instruction loads a docstring."""
        for step in dis.get_instructions(code):
            if isinstance(step.argval, types.CodeType):
                yield from self._instructions(step.argval, names)
            elif step.opname != "NOP":
                yield step.opname, step.argval
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield names.get(step.argval)
            elif step.opname == "IMPORT_NAME":  # inside a function, where the import may be relative
                tops = sorted({_top(step.argval), _top(names.get("__package__") or "")} - {""})
                yield from (_files_digest(top) for top in tops if self._is_own(top))


def _wrapped(value: Any) -> Any:
    """The function inside a class method, a cached function or one that Numba compiles."""
    with contextlib.suppress(Exception):
        if not isinstance(value, types.MethodType):
            return getattr(value, "__wrapped__", None) or getattr(value, "py_func", None)
    return None


def _members(holder: type | types.ModuleType) -> dict[str, Any]:
    """What its author wrote, without what Python and Pydantic add."""
    return {
        name: member
        for name, member in vars(holder).items()
        if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_", "model_"))
    }


class Packed(NamedTuple):
    """A control on its way to another process."""

    name: str
    origin: Origin | None
    content: bytes  # its state; and its class too, unless a package offers that
    problem: str = ""


def pack(control: Any, origin: Origin | None) -> Packed:
    import cloudpickle

    kind = None if origin and origin.files else type(control)
    try:
        names = _Walk(kind).modules if kind else set()
        with _PICKLING, contextlib.ExitStack() as stack:
            for name in (names & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return Packed(control.method, origin, cloudpickle.dumps((kind, control.__getstate__())))
    except Exception as problem:
        remedy = "offer it from a package that each worker has, or run on threads"
        return Packed(control.method, origin, b"", f"cannot be sent to a worker ({problem}); {remedy}")


def unpack(packed: Packed) -> Any:
    """Raises `ConfigError` if this process cannot have the same code. Its text follows the method's name."""
    if packed.problem:
        raise ConfigError(packed.problem)
    offered = None
    if packed.origin and packed.origin.files:
        offered = load_offered(packed.name)
        here = _offered.get(offered)
        if not here or (here.version, here.files) != (packed.origin.version, packed.origin.files):
            found = "has other code" if here else "is not installed"
            raise ConfigError(
                f"{found} on a worker; install the same {packed.origin} on each, and restart it"
            )
    try:
        kind, state = pickle.loads(packed.content)
    except Exception as problem:
        raise ConfigError(
            f"cannot be loaded on a worker ({problem}); install what it imports there"
        ) from None
    control = object.__new__(kind or offered)  # type: ignore[arg-type]
    control.__setstate__(state)
    return control
