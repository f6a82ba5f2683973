"""Tunes the garbage collector, and keeps glibc from holding on to memory that has been freed.

By default each thread gets an arena, which stays as large as it ever was. Batches and rounds run
on whichever thread is free, so in time every arena would grow to the peak of them all.
"""

import ctypes
import gc
import platform
import threading
import time

_M_ARENA_MAX = -8
_TRIM_EVERY_S = 2.0
_OBJECTS_BETWEEN_COLLECTIONS = 500_000

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_one_arena() -> None:
    """Make all threads allocate from one glibc arena. Call this before any thread starts."""
    if _glibc:
        _glibc.mallopt(_M_ARENA_MAX, 1)


def tune_for_long_run() -> None:
    """Make garbage collections rare, and keep returning freed memory. Call it once all is set up.

    A fetch or a fit makes many objects and next to no cycles. By default a third of ingest's time
    would go to looking for cycles among them, and among the objects that the imports left.
    """
    gc.freeze()
    gc.enable()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    threading.Thread(target=_keep_trimming, daemon=True).start()


def return_freed_memory() -> None:
    """Give the memory that glibc holds free back to the system, so that Polars can have it."""
    if _glibc:
        _glibc.malloc_trim(0)


def _keep_trimming() -> None:
    """Return freed memory to the system on a timer, as a solver frees gigabytes in mid-call."""
    while _glibc:
        time.sleep(_TRIM_EVERY_S)
        return_freed_memory()
