"""A method on one model as a task for a worker."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsinfer.run import Clock, Run

Search = Callable[[Run[Any]], None]


class Found(NamedTuple):
    x: NDArray[Any]
    lower_bound: float
    out_of_time: bool


def job(
    search: Search, model: Any, x: NDArray[Any], rng: np.random.Generator, clock: Clock
) -> Found:
    run = Run(model, x, clock, rng)
    search(run)
    return Found(
        run.x, math.inf if run.proved else run.lower_bound, clock.expired or clock.cut_short
    )
