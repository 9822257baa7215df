"""Turning what a user passes into arrays that kernels can trust."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsinfer.arrays import Floats, Indices
from dsinfer.errors import ModelError

MAX_VARIABLES = 2**31 - 1
MAX_MAGNITUDE = 1e150  # sums and products of two such numbers stay finite


def position(flags: NDArray[np.bool_]) -> str:
    """Where the first true entry is, for an error message."""
    index = [int(i) for i in np.unravel_index(int(np.argmax(flags)), flags.shape)]
    return f" at index {index[0] if len(index) == 1 else tuple(index)}" if index else ""


def as_numbers(values: ArrayLike, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} must be a rectangular array of real numbers") from None
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} must be real numbers, not {array.dtype}")
    return array


def as_floats(values: ArrayLike, what: str, *, forbidding: bool = False) -> Floats:
    """A float64 copy with no NaN, and no infinity except +inf where `forbidding`."""
    array = np.array(as_numbers(values, what), dtype=np.float64, order="C")
    if not array.size or -MAX_MAGNITUDE <= array.min() <= array.max() <= MAX_MAGNITUDE:
        return array
    bad = ~(np.abs(array) <= MAX_MAGNITUDE)
    if forbidding:
        bad &= array != np.inf
    if bad.any():
        value = array[bad][0]
        if np.isnan(value):
            raise ModelError(f"NaN in {what}{position(bad)}")
        rule = f"too large: the limit is {MAX_MAGNITUDE:g}" if np.isfinite(value) else "infinite"
        raise ModelError(f"{value:g} in {what}{position(bad)} is {rule}")
    return array


def as_integers(values: ArrayLike, what: str) -> NDArray[Any]:
    array = as_numbers(values, what)
    if array.dtype.kind == "f":
        fractional = ~np.isfinite(array) | (array != np.round(array))
        if fractional.any():
            found = array[fractional][0]
            raise ModelError(f"{what} must be whole numbers; found {found}{position(fractional)}")
    return array


def as_count(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def as_scopes(scopes: ArrayLike, n: int) -> Indices:
    """A copy of an (m, order) array of indices into `n` variables."""
    array = as_integers(scopes, "scopes")
    if array.ndim != 2:
        raise ModelError(f"scopes must have shape (terms, order), not {array.shape}")
    if array.size and (array.min() < 0 or array.max() >= n):
        outside = (array < 0) | (array >= n)
        raise ModelError(
            f"variable index {int(array[outside][0])} in scope {outside.any(axis=1).argmax()} "
            f"is out of range for {n} variables"
        )
    return np.array(array, dtype=np.int32, order="C")


def as_weights(weights: ArrayLike, m: int, what: str = "weights") -> Floats:
    """One finite weight for each of `m` scopes; a single number serves them all."""
    array = as_floats(weights, what)
    if array.ndim == 0:
        return np.full(m, array)
    if array.shape != (m,):
        raise ModelError(f"{what} must have shape ({m},), one for each scope, not {array.shape}")
    return array


def as_jobs(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ModelError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}")
    return int(n_jobs)


def as_choice(value: Any, choices: Collection[str], what: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"unknown {what} {value!r}; choose from {', '.join(choices)}")
    return value
