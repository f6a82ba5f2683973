"""How the inner loops are compiled."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile on first use. Kernels release the GIL, as the solve runs beside ingest."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = numba.jit(cache=True, **options)(function)  # type: ignore[call-overload]
    except RuntimeError:  # no folder to cache in, as in a read-only container
        compiled = numba.jit(**options)(function)  # type: ignore[call-overload]
    return cast("Callable[_Arguments, _Result]", compiled)
