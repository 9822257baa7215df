"""How kernels are compiled and cached, and the notice that a first run gives."""

import contextlib
import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys
from numba.core.types import unliteral

from dsinfer.run import loading

# Without reference counting, a kernel compiles up to three times faster.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def dispatcher(function: Callable[..., Any], has_entry: bool) -> Any:
    if not has_entry:
        helper = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
        template = helper.get_call_template  # or it compiles again for each literal argument
        helper.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
        return helper
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled.compile = loading()(compiled.compile)  # which also reads the cache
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

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), _helpers_checksum()

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk must not cost the answer
            super().save_overload(sig, data)


@cache
def _helpers_checksum() -> int:
    """Numba notices a change in a kernel's own file, but not in the helpers that it inlines."""
    sources = map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))
    return zlib.crc32(b"".join(s for s in sources if b"@inlined" in s or b"@intrinsic" in s))


class _Notice(event.Listener):
    """Announces the first compilation."""

    given = False

    def on_start(self, started: event.Event) -> None:
        module = str(started.data["dispatcher"].py_func.__module__)
        if not self.given and module.startswith("dsinfer."):
            self.given = True
            logging.getLogger("dsinfer").warning(
                "dsinfer: compiling kernels on first use; later runs load them from disk"
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
