"""Decorators that compile numerical inner loops with Numba, and cache them safely on disk."""

import hashlib
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps
from numba.extending import register_jitable

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a function with Numba on its first call, and cache the result on disk.

    The compiled function releases the GIL, so that threads can run it side by side.
    """
    compiled = numba.jit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    with suppress(RuntimeError):  # There is no folder to cache in, as in a read-only container.
        compiled._cache = _CheckedCache(function)
    return cast("Callable[_Arguments, _Result]", compiled)


def inner(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a helper that compiled `kernel` functions in the same file may call.

    The compiler may reorder the helper's floating-point sums, so that they can use SIMD.
    """
    register_jitable(fastmath={"reassoc", "contract"}, **_OPTIONS)(function)
    return function


class _CheckedCache(FunctionCache):
    """A kernel's machine code on disk, which is compiled again if it is damaged or out of date.

    Numba's own cache watches only the kernel's file, although imported constants and the layout of
    imported tuples are compiled in. Here each file starts with a checksum of its content and of all
    source that the kernel's module imports from its package.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        file = Path(function.__code__.co_filename)
        self._stamp = _source_stamp(file, root=file.parents[function.__module__.count(".")])

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled kernel for these argument types, or None if it must be compiled."""
        # Machine code needs only Numba's runtime. Numba's own cache also imports all of its
        # compiler and SciPy's linear algebra, which takes a third of a second.
        rtsys.initialize(target_context)
        with suppress(OSError):
            content = self._path(sig, target_context.codegen()).read_bytes()
            if content == self._with_checksum(code := content[32:]):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save a compiled kernel. A full disk only means that the next process compiles it too."""
        if self._impl.check_cachable(data):
            content = self._with_checksum(dumps(self._impl.reduce(data)))
            with suppress(OSError):
                self._path(sig, data.codegen).write_bytes(content)

    def _with_checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._stamp + code).digest() + code

    def _path(self, types: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((types, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{variant}.nbc")


@cache
def _source_stamp(file: Path, root: Path) -> bytes:
    """Hash a module and all that it imports from its top package, which lies in `root`."""
    found, waiting = {file}, [file]
    while waiting:
        new = _read_module(waiting.pop(), root)[1] - found
        found |= new
        waiting += new
    sources = (_read_module(each, root)[0] for each in sorted(found))
    return hashlib.sha256(repr((numba.__version__, np.__version__, *sources)).encode()).digest()


@cache
def _read_module(file: Path, root: Path) -> tuple[bytes, set[Path]]:
    """Return the hash of a module's source, and the files under `root` that it imports."""
    source, package = file.read_bytes(), file.relative_to(root).parts[0]
    imported = set()
    for module, names in _IMPORT.findall(source.decode()):
        for name in (module, *(f"{module}.{each}" for each in re.findall(r"[\w.]+", names))):
            if (parts := name.lstrip(".").split("."))[0] == package:
                imported |= {root.joinpath(*parts, "__init__.py"), root / f"{'/'.join(parts)}.py"}
    return hashlib.sha256(source).digest(), set(filter(Path.is_file, imported))
