"""The JIT policy.

Kernels are serial and release the GIL, because Dask supplies the parallelism. They write to arrays that
they are given and allocate none, so Numba need not count references. No fast-math flag is set: NaN checks
survive, and a record gets the same bits wherever it falls in an array. Numba is not imported until a kernel
is called, so reading a register, or a run with nothing to do, never waits for it.

Numba's own cache misses edits to callees in other files. Here the cache folder is named after the source
of the kernel's module and of what it imports from its own package and the top-level modules, so a kernel may
call only into those.
"""

import contextlib
import functools
import gc
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from (stageflow[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_LOCK = threading.RLock()
QUIET = "STAGEFLOW_QUIET_COMPILE"  # set for all but one of a run's worker processes
_NOTICE = "Compiling stageflow's kernels for this machine. This is done once, and takes some seconds."
_pending: list[Callable[[], object]] = []


def at_first_compile(step: F) -> F:
    """Run `step` once, before the next kernel is compiled."""
    _pending.append(step)
    return step


def _jitable(function: F, *, forceinline: bool) -> F:
    def register() -> None:
        from numba.extending import register_jitable

        register_jitable(error_model="numpy", forceinline=forceinline, no_cfunc_wrapper=True)(function)

    at_first_compile(register)
    return function


def inline(function: F) -> F:
    """A formula that is inlined into kernels, so that their loops vectorise. Python can call it too."""
    return _jitable(function, forceinline=True)


def subroutine(function: F) -> F:
    """Like `inline`, for a function with loops of its own that gains nothing from inlining."""
    return _jitable(function, forceinline=False)


@functools.cache
def _source(module: str) -> tuple[bytes, frozenset[str]]:
    """A digest of a module's text, and what it imports from stageflow, of which some are modules."""
    try:
        text = _ROOT.joinpath(*module.split(".")[1:]).with_suffix(".py").read_text("utf-8")
    except FileNotFoundError:
        return b"", frozenset()
    imported = set()
    for home, names in _IMPORT.findall(text):
        is_package = _ROOT.joinpath(*home.split(".")[1:]).is_dir()
        imported |= {f"{home}.{name}" for name in re.findall(r"\w+", names)} if is_package else {home}
    return hashlib.sha256(text.encode()).digest(), frozenset(imported)


@functools.cache
def _source_digest(module: str) -> str:
    """Of a module and all that it imports, however indirectly, from its own package and the top level."""
    package, found, waiting = module.split(".")[1], set(), {module}
    while waiting:
        found.add(name := waiting.pop())
        near = {one for one in _source(name)[1] if one.count(".") == 1 or one.split(".")[1] == package}
        waiting |= near - found
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(found))).hexdigest()[:20]


def cache_folder(name: str) -> Path | None:
    """A folder in the user's cache, or None if none can be written."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("STAGEFLOW_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = (Path(chosen) if chosen else user_cache_path("stageflow")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Importing Numba and compiling make a great many objects, and little garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _prepare() -> None:
    while _pending:
        _pending.pop(0)()


@functools.cache
def _announce() -> None:
    if sys.stderr and sys.stderr.isatty() and not os.environ.get(QUIET):
        print(_NOTICE, file=sys.stderr, flush=True)


@functools.cache
def _compiler() -> type:
    """Numba's own, which says that it is at work and learns of the inline functions first."""
    from numba.core.compiler import Compiler

    class Announced(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            _announce()
            with _no_collection():
                _prepare()
                self.state.targetctx.refresh()
                return super().compile_extra(function)

    return Announced


class Kernel(Generic[P, R]):
    """A loop over arrays, compiled or loaded from the cache on its first call."""

    def __init__(self, function: Callable[P, R]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._digest = _source_digest(function.__module__)
        self._dispatcher: Callable[P, R] | None = None

    def uncached(self) -> Any:
        """A fresh Numba dispatcher, whose assembly can be inspected."""
        import numba

        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        compiled = functools.partial(numba.njit, self.function, pipeline_class=_compiler(), **options)
        # The option that stops the counting of references is private. Without it kernels are only slower.
        with contextlib.suppress(AttributeError, KeyError, NameError, TypeError):
            dispatcher = compiled(_nrt=False)
            if hasattr(dispatcher.targetdescr.options, "_nrt"):
                return dispatcher
        return compiled()

    def _load(self) -> Callable[P, R]:
        with _LOCK, _no_collection():
            if self._dispatcher is None:
                dispatcher = self.uncached()
                if hasattr(dispatcher, "_cache") and (folder := cache_folder(self._digest)):
                    with contextlib.suppress(ImportError):
                        from stageflow._kernel_cache import KernelCache

                        dispatcher._cache = KernelCache(self.function, folder)
                self._dispatcher = dispatcher
            return self._dispatcher

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self._dispatcher or self._load())(*args, **kwargs)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A function that Python calls. It may call `inline` and `subroutine` functions, not other kernels."""
    return Kernel(function)
