"""Spares this process needless work in managing memory."""

import atexit
import ctypes
import gc
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 256 << 20
_OBJECTS_A_COLLECTION = 50_000


def collect_garbage_seldom() -> None:
    """The libraries make about a million objects that last as long as the process, and each search goes over them."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)


def reuse_freed_memory() -> None:
    """By default each large array is fetched from the system anew, and on a virtual machine that can take longer than
    the work done on it. Call this before any data library is imported."""
    if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        for option, value in ((_TRIM_THRESHOLD, _KEPT_BYTES), (_MMAP_THRESHOLD, _KEPT_BYTES), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(option, value)
