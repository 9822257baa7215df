"""What every method works against: a clock, and the best assignment and bound so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

_ROUNDING = 1e-12  # a relative gap this small is floating-point error


class Clock:
    """Seconds since the start.

    Loading and compiling kernels may use up half of a limit. Beyond that the clock stands still
    for them, or a first call with a short limit would return before it had begun.
    """

    loading = 0.0  # seconds of that so far in this process

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self.cut_short = False  # set by a method that stops early since no further step would fit
        self._start, self._loading_before = time.perf_counter(), Clock.loading

    @property
    def elapsed(self) -> float:
        excused = max(0.0, Clock.loading - self._loading_before - self.limit / 2)
        return time.perf_counter() - self._start - excused

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    @property
    def limited(self) -> bool:
        """False when a method must stop by itself, and so must not look at the time."""
        return math.isfinite(self.limit)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def share(self, fraction: float) -> Clock:
        """A clock that runs out after `fraction` of the time that is left."""
        return Clock(fraction * self.remaining if self.limited else None)


@contextmanager
def loading() -> Iterator[None]:
    """Count the time inside, once however deeply it is nested, as loading."""
    started, before = time.perf_counter(), Clock.loading
    try:
        yield
    finally:
        Clock.loading = before + time.perf_counter() - started


class Objective(Protocol):
    def evaluate(self, x: Any) -> float: ...


Model = TypeVar("Model", bound=Objective, covariant=True)
Smaller = TypeVar("Smaller", bound=Objective)


class Run(Generic[Model]):
    """One method's work on one model. A method offers assignments and bounds until it is over.

    The run scores every offer itself, so `energy` is always the model's value at `x`.
    """

    def __init__(
        self,
        model: Model,
        x: NDArray[Any],
        clock: Clock,
        rng: np.random.Generator,
        on_improvement: Callable[[NDArray[Any]], object] | None = None,
        on_bound: Callable[[float], object] | None = None,
    ) -> None:
        self.model = model
        self.clock = clock
        self.rng = rng
        self._bound = self._own_bound = -math.inf
        self._best = (x, model.evaluate(x))  # one attribute, so that Ctrl-C cannot part them
        self._on_improvement = on_improvement
        self._on_bound = on_bound

    @property
    def x(self) -> NDArray[Any]:
        """The best assignment so far. Copy it before changing it."""
        return self._best[0]

    @property
    def energy(self) -> float:
        return self._best[1]

    @property
    def lower_bound(self) -> float:
        return min(self._bound, self.energy)

    @property
    def proved(self) -> bool:
        """Whether `x` is optimal or, if its energy is infinite, the model infeasible."""
        if self._bound >= self.energy or not math.isfinite(self.energy):
            return self._bound >= self.energy
        # Only this model's own bounds get slack: a derived model knows its scale better.
        scale = min(abs(self.energy), abs(self.energy - getattr(self.model, "constant", 0.0)))
        return self._own_bound >= self.energy - _ROUNDING * scale

    @property
    def over(self) -> bool:
        return self.proved or self.clock.expired

    def offer(self, x: NDArray[Any]) -> bool:
        """Keep a copy of `x` if it is better than the best so far, and say whether it was."""
        x = x.astype(self.x.dtype)
        if np.array_equal(x, self.x):
            return False
        energy = self.model.evaluate(x)
        if not energy < self.energy:
            return False
        self._best = (x, energy)
        if self._on_improvement:
            self._on_improvement(x)
        self._record_bound(self._bound)
        return True

    def raise_bound(self, bound: float) -> None:
        """Record that no assignment has an energy below `bound`; +inf proves infeasibility."""
        self._own_bound = max(self._own_bound, bound)
        self._record_bound(bound)

    def prove(self) -> None:
        """Record that nothing is better than the best so far."""
        self.raise_bound(math.inf)

    def narrowed(
        self,
        model: Smaller,
        x: NDArray[Any],
        lift: Callable[[NDArray[Any]], NDArray[Any]] = lambda x: x,
        *,
        exact: bool = True,
        clock: Clock | None = None,
    ) -> Run[Smaller]:
        """A run on a derived model, from `x`, whose improvements `lift` brings back here.

        `exact` promises that the derived model's minimum is this one's, constant included, or
        else that this run already holds an optimum. Bounds and proofs then come back too.
        """
        self.offer(lift(x))
        return Run(
            model,
            x,
            clock or self.clock,
            self.rng,
            lambda better: self.offer(lift(better)),
            self._record_bound if exact else None,
        )

    def _record_bound(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        if self._on_bound:
            self._on_bound(math.inf if self.proved else self._bound)
