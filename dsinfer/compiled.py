"""Cached Numba kernels, and the time spent compiling them."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


# Without reference counting a kernel cannot allocate, but it compiles up to three times faster.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where possible."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Mark a helper that only kernels call. It has no Python entry, so it compiles faster."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _CompileWatch(event.Listener):
    """Announces the first compilation and adds up their time, which clocks leave out."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._started = 0.0

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        if self._depth == 0:
            if not self._started:
                logging.getLogger("dsinfer").warning(
                    "dsinfer: compiling kernels on first use; later runs load them from disk"
                )
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if not _is_ours(ended):
            return
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._started


def _is_ours(compilation: event.Event) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("dsinfer.")


compile_watch = _CompileWatch()
event.register("numba:compile", compile_watch)
