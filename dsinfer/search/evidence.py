"""Taking observed and forced variables out of a model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsinfer.arrays import Floats, Indices, Offsets
from dsinfer.compiled import light_kernel
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel
from dsinfer.models.flat import starts, unary_costs
from dsinfer.models.variables import FREE
from dsinfer.run import Run


def with_forced_states(model: Energy | FactorModel, observed: Indices) -> Indices:
    """Also observe each variable that has one state, or one that its unary costs allow."""
    if isinstance(model, Energy):
        return observed
    observed = np.where((observed == FREE) & (model.cardinalities == 1), np.int32(0), observed)
    for group in model.groups:
        if group.order == 1 and np.isinf(group.tables).any():
            allowed = np.isfinite(group.tables) | np.zeros((len(group.scopes), 1), bool)
            variables = group.scopes[:, 0]
            forced = (allowed.sum(axis=1) == 1) & (observed[variables] == FREE)
            observed[variables[forced]] = allowed[forced].argmax(axis=1)
    return observed


def default_start(model: Energy | FactorModel) -> NDArray[Any]:
    """The empty set for an energy; otherwise each variable's state of least unary cost."""
    if isinstance(model, Energy):
        return np.zeros(model.n, bool)
    first_state = starts(model.cardinalities)
    x = np.zeros(model.n, np.int32)
    _cheapest(unary_costs(model, first_state), first_state, x)
    return x


def conditioned(run: Run[Any], observed: Indices, *, exact: bool = True) -> Run[Any]:
    """The run over the variables that `observed` leaves FREE."""
    free = observed == FREE
    if free.all():
        return run

    def lift(x: NDArray[Any]) -> Indices:
        whole = observed.copy()
        whole[free] = x
        return whole

    return run.narrowed(run.model.given(observed), run.x[free], lift, exact=exact)


@light_kernel
def _cheapest(unary: Floats, first_state: Offsets, x: Indices) -> None:
    for v in range(len(x)):
        best = first_state[v]
        for entry in range(best + 1, first_state[v + 1]):
            best = entry if unary[entry] < unary[best] else best
        x[v] = best - first_state[v]
