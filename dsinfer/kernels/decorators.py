"""Cached Numba kernels. Numba itself is loaded when the first one runs, so small jobs skip it."""

import sys
from collections.abc import Callable
from functools import cached_property, update_wrapper, wraps
from typing import Any, TypeVar, cast

import numpy as np

import dsinfer.kernels.fingerprints  # noqa: F401 (it must see the files as they are imported)
from dsinfer.runtime.clock import loading

Function = TypeVar("Function", bound=Callable[..., Any])

_SMALL = 2000  # entries


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where possible.

    A kernel cannot allocate: its caller passes every array that it needs.
    """
    return cast(Function, _Deferred(function, has_entry=True))


def light_kernel(function: Function) -> Function:
    """A kernel that runs as plain Python on small arrays, as long as Numba is not loaded."""
    compiled = kernel(function)

    @wraps(function)
    def call(*arrays: Any) -> Any:
        plain = "numba" not in sys.modules and all(array.size <= _SMALL for array in arrays)
        return function(*arrays) if plain else compiled(*arrays)

    return cast(Function, call)


def inlined(function: Function) -> Function:
    """Mark a helper that only kernels call. It has no Python entry, so it compiles faster."""
    return cast(Function, _Deferred(function, has_entry=False))


class _Deferred:
    def __init__(self, function: Callable[..., Any], has_entry: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._has_entry = function, has_entry

    def __call__(self, *arguments: Any) -> Any:
        return (self.dispatcher if self._has_entry else self.py_func)(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        with loading():
            from dsinfer.kernels import dispatchers

            dispatchers.type_as_dispatcher(_Deferred)
            if self._has_entry:
                return dispatchers.kernel_dispatcher(self.py_func)
            return dispatchers.helper_dispatcher(self.py_func)


# Kernels widen an index with this: Numba compiles a helper again for each type that it is passed.
wide = cast("Callable[[Any], int]", np.int64)
# An index that cannot be negative needs no test, so its loop can be vectorised.
at = np.uint64
