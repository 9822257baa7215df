"""Naive mean field, cooled towards zero temperature so that it picks an assignment.

Each variable has a distribution of its own. An update makes it the Boltzmann distribution of
the variable's costs, averaged over the distributions of the others.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsinfer.arrays import Floats, Indices
from dsinfer.baselines.effort import as_flat, sweeps_allowed
from dsinfer.compiled import inlined, kernel
from dsinfer.models.flat import FlatModel
from dsinfer.run import Clock, Run

_WORK_PER_CALL = 2_000_000  # table entries between looks at the clock: some milliseconds
_HOT, _COLD = 0.7, 0.03  # in units of the usual difference between a variable's costs
_SETTLING_SWEEPS = 3  # at zero temperature
_FIRST_SWEEPS, _GROWTH = 4, 3
_PENALTY = 10.0  # what a forbidden entry costs, in the widest spreads of finite costs


def mean_field(run: Run[Any]) -> None:
    """Cool again and again, more slowly each time."""
    if (flat := as_flat(run)) is None:
        return
    field = _Field(_softened(flat.model), run.rng)
    most, sweeps = sweeps_allowed(flat.model), _FIRST_SWEEPS
    flat.offer(field.cooled(np.zeros(_SETTLING_SWEEPS), run.clock))
    unit = 0.0 if flat.over else field.usual_difference()
    while not flat.over and (run.clock.limited or sweeps <= most):
        started = run.clock.elapsed
        temperatures = np.r_[unit * np.linspace(_HOT, _COLD, sweeps), [0.0] * _SETTLING_SWEEPS]
        flat.offer(field.cooled(temperatures, run.clock))
        sweeps *= _GROWTH
        if run.clock.limited:  # a cooling that is cut short is wasted
            affordable = run.clock.remaining * len(temperatures) / (run.clock.elapsed - started)
            sweeps = max(int(min(sweeps, 0.9 * affordable)), 1)


class _Field:
    def __init__(self, model: FlatModel, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._costs = model.unary.copy()
        self._x = np.zeros(model.n, np.int32)

    def cooled(self, temperatures: Floats, clock: Clock) -> Indices:
        """Each variable's likeliest state after a sweep at each temperature, from near uniform."""
        model = self._model
        beliefs = self._rng.uniform(0.8, 1.2, len(model.unary))  # uneven, to break symmetries
        beliefs /= np.repeat(np.add.reduceat(beliefs, model.first_state[:-1]), model.cardinalities)
        step = 0
        while step < len(temperatures) * model.n and not clock.expired:
            step = _update(model, beliefs, self._costs, self._x, temperatures, step)
        return self._x

    def usual_difference(self) -> float:
        """The typical cost of moving a variable from the state where the last cooling left it."""
        least = self._costs[self._model.first_state[:-1] + self._x]
        above = self._costs - np.repeat(least, self._model.cardinalities)
        above[above <= 0] = np.inf
        runner_up = np.minimum.reduceat(above, self._model.first_state[:-1])
        runner_up = runner_up[np.isfinite(runner_up)]
        return float(np.median(runner_up)) if len(runner_up) else 0.0


def _softened(model: FlatModel) -> FlatModel:
    """An average over a forbidden entry is infinite and says nothing, so make them finite."""
    forbidding = np.isinf(model.tables)
    if not forbidding.any() and not np.isinf(model.unary).any():
        return model
    tables, unary = model.tables[~forbidding], model.unary[np.isfinite(model.unary)]
    heaviest = np.abs(model.weights).max(initial=1.0)
    spreads = [np.ptp(costs) if len(costs) else 0.0 for costs in (tables, unary)]
    penalty = _PENALTY * (max(heaviest * spreads[0], spreads[1]) or 1.0)
    return model._replace(
        tables=np.minimum(model.tables, tables.max(initial=0.0) + penalty),
        unary=np.minimum(model.unary, unary.max(initial=0.0) + _PENALTY * penalty),
    )


@kernel
def _update(
    model: FlatModel, beliefs: Floats, costs: Floats, x: Indices, temperatures: Floats, step: int
) -> int:
    """Go on updating one variable a step for a while, and return the step reached."""
    n, work = len(x), 0
    while step < len(temperatures) * n and work < _WORK_PER_CALL:
        v, temperature = step % n, temperatures[step // n]
        step += 1
        first, last = model.first_state[v], model.first_state[v + 1]
        for state in range(first, last):
            costs[state] = model.unary[state]
        for use in range(model.first_use[v], model.first_use[v + 1]):
            work += _add_expected_costs(model, beliefs, model.uses[use], costs) + 8
        best, total = first, 0.0
        for state in range(first, last):
            if costs[state] < costs[best]:
                best = state
        for state in range(first, last):
            excess = costs[state] - costs[best]
            negligible = excess >= 20 * temperature
            beliefs[state] = (
                1.0 * (state == best) if negligible else math.exp(-excess / temperature)
            )
            total += beliefs[state]
        for state in range(first, last):
            beliefs[state] /= total
        x[v] = best - first
        work += 8 * (last - first)
    return step


@inlined
def _add_expected_costs(model: FlatModel, beliefs: Floats, slot: int, costs: Floats) -> int:
    """Add the factor's mean cost for each state of the slot's variable, and return the work."""
    factor = model.owners[slot]
    first, last = model.first_slot[factor], model.first_slot[factor + 1]
    own, stride = model.first_state[model.members[slot]], model.strides[slot]
    states, weight = model.cardinalities[model.members[slot]], model.weights[factor]
    if model.is_clause[factor]:
        violated = model.offsets[factor]
        for other in range(first, last):
            violating = int(model.strides[other] < 0)
            violated -= violating
            if other != slot:
                weight *= beliefs[model.first_state[model.members[other]] + violating]
        costs[own + int(stride < 0)] += weight * model.tables[violated]
        return last - first

    rows, work = 1, 0  # a row is one joint state of the other variables
    for other in range(first, last):
        rows *= 1 if other == slot else model.cardinalities[model.members[other]]
    for row in range(rows):
        chance, index, rest = weight, model.offsets[factor], np.uint32(row)
        for other in range(first, last):
            if other != slot:
                count = np.uint32(model.cardinalities[model.members[other]])
                state, rest = np.int64(rest % count), np.uint32(rest // count)
                chance *= beliefs[model.first_state[model.members[other]] + state]
                index += model.strides[other] * state
        if chance:
            for s in range(states):
                costs[own + s] += chance * model.tables[index + s * stride]
        work += states + 4 * (last - first)
    return work
