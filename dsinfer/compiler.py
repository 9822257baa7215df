"""How kernels are compiled and cached, and the notice that a first run gives."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from dsinfer.run import Clock

# Without reference counting, a kernel compiles up to three times faster.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def dispatcher(function: Callable[..., Any], has_entry: bool) -> Any:
    if not has_entry:
        return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable: compile in every process
        compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load without first importing the whole compiler, which takes half a second."""
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged or unreadable entry: compile afresh
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk must not cost the answer
            super().save_overload(sig, data)


class _CompileWatch(event.Listener):
    """Announces the first compilation, and stops every clock while one goes on."""

    def __init__(self) -> None:
        self._depth = 0
        self._started = 0.0

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        if not self._started:
            logging.getLogger("dsinfer").warning(
                "dsinfer: compiling kernels on first use; later runs load them from disk"
            )
        if self._depth == 0:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if not _is_ours(ended):
            return
        self._depth -= 1
        if self._depth == 0:
            Clock.compiling += time.perf_counter() - self._started


def _is_ours(compilation: event.Event) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("dsinfer.")


event.register("numba:compile", _CompileWatch())
