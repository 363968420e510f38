"""Where compiled kernels are kept, in place of Numba's own cache.

Each signature of a kernel is one file with a checksum, so a damaged file is compiled again rather than run,
and processes that compile at once share no index. Loading does not set up Numba's compiler, which is most of
the time that its own cache takes. This leans on Numba's internals; if they change, `_jit` does without it.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import address_of_symbol
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from stageflow._storage.location import Location

_FORMAT = 1
_CHECKSUM_BYTES = 32
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")


class KernelCache(NullCache):  # type: ignore[misc]
    """`folder` must change with the source of the kernel and of all that it calls."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function, self._folder = function, folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._file(signature, context).read_bytes()
            checksum, content = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() != checksum:
                return None
            symbols, parts = pickle.loads(content)
            if not all(map(address_of_symbol, symbols)):  # Numba defines some as it sets up its compiler
                context.refresh()
            return CompileResult._rebuild(context, *parts)
        except Exception:  # whatever is wrong with the file, compiling again mends it
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk costs only the next run's time
            if not result.library.has_dynamic_globals:
                content = dumps((_outside_symbols(result.library._final_module), _parts(result)))
                file = Location(str(self._file(signature, result.target_context)))
                file.write_bytes(hashlib.sha256(content).digest() + content)

    def _file(self, signature: Any, context: Any) -> Path:
        function = self._function
        versions = (_FORMAT, sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        closure = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        code = (function.__module__, function.__qualname__, function.__code__.co_firstlineno, closure)
        key = repr((code, str(signature), context.codegen().magic_tuple(), versions, settings))
        return self._folder / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


def _parts(result: Any) -> tuple[Any, ...]:
    """Without the empty environments of Numba's own functions, to load which would import SciPy."""
    *parts, environments = result._reduce()
    needed = (one for one in environments if one.consts or not one.globals["__name__"].startswith("numba."))
    return *parts, tuple(needed)


def _outside_symbols(module: Any) -> list[str]:
    """What the machine code needs from the process that loads it."""
    declared = (one.name for one in (*module.functions, *module.global_variables) if one.is_declaration)
    return [name for name in declared if not name.startswith("llvm.")]
