"""Moves on ordered labels, in which any set of variables goes up, or down, by one amount.

Under convex costs each is one cut, and an assignment that no jump by one improves is optimal
(Murota 2003; Kolmogorov and Shioura 2009).
"""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Mask
from dsinfer.exact.layers import is_convex, is_ordered, layered_edges, layered_minimum, profiles
from dsinfer.models.factors import FactorModel
from dsinfer.models.flat import FlatModel
from dsinfer.models.views import as_flat
from dsinfer.models.work import laying_out_work
from dsinfer.moves.bids import DECISIVE, LEADING, PREPARING, SIDE, Bid, Turns, attempts
from dsinfer.moves.choices import move_energy, moving_towards
from dsinfer.moves.labels import Relabeller
from dsinfer.runtime.run import Run
from dsinfer.submodular.mincut import minimize_by_cut

_MARGIN = 2  # factors around what has moved
_WORK_A_SLOT = 80  # of a jump
_WORK_AN_EDGE, _MOST_EDGES = 1000, 1.5e7  # of the layered cut, which then takes about 2 GB


def convex_jumps(run: Run[FactorModel]) -> Turns:
    """Jump by one amount until neither direction gains, then by half of it, down to one."""
    if not run.once(has_convex_costs):
        return
    # Without forbidden entries it decides the model, and nothing else need be laid out.
    yield Bid.unbroken(laying_out_work(run.model), 10 * DECISIVE)
    run.raise_to_floor()
    flat, labels = run.once(as_flat), int(run.model.cardinalities.max())
    work = 5e5 + _WORK_A_SLOT * (flat.model.n + len(flat.model.members))
    while flat.energy == np.inf:
        yield Bid(work, SIDE)
        flat.catch_up()
    amount = 1 << max(labels.bit_length() - 3, 0)
    while True:
        before, among, errors = flat.energy, np.ones(flat.model.n, bool), []
        while among.any():  # after the first pair of jumps, only around what has moved
            x = flat.x
            for sign in -1, 1:
                yield Bid.unbroken(work, 100 * DECISIVE)
                flat.catch_up()
                errors.append(_jump(flat, sign * amount, among))
            among = _around(flat.model, flat.x != x)
        if amount == 1 and flat.energy == before:
            break
        amount = max(amount // 2, 1)
    # An error in each of the steps that lead to the optimum can add up.
    flat.prove(labels * (max(errors) + flat.precision.sum_error(flat.energy)))


def layered_cut(run: Run[FactorModel]) -> Turns:
    if run.once(has_convex_costs) or (edges := layered_edges(run.model)) > _MOST_EDGES:
        return
    yield Bid.unbroken(_WORK_AN_EDGE * edges, PREPARING / 10)
    x, layers = layered_minimum(run.model)
    run.offer(x)
    error = (run.precision + layers.precision()).error()
    if run.model.evaluate(x) < np.inf:
        run.prove(error)


def partly_convex_jumps(run: Run[FlatModel]) -> Turns:
    """Where costs are convex only for small differences, a jump is a fusion that SubSup solves."""

    def attempt(_: float) -> None:
        for sign in 1, -1:
            states = run.x + np.int32(sign * run.rng.geometric(0.6))
            run.once(Relabeller).fuse_in(
                np.where((states >= 0) & (states < run.model.cardinalities), states, run.x)
            )

    source = run.forms.get(FactorModel)
    if source and _starts_convex(source.model) and run is source.once(as_flat):
        yield from attempts(
            run, attempt, Bid(4 * _WORK_A_SLOT * len(run.model.members), LEADING / 2)
        )


def has_convex_costs(run: Run[FactorModel]) -> bool:
    return is_convex(run.model)


def _starts_convex(model: FactorModel) -> bool:
    """Whether labels two apart cost more than one apart, and those more than equal ones."""
    if not is_ordered(model):
        return False
    group = max((group for group in model.groups if group.order == 2), key=lambda g: len(g.scopes))
    costs, middle = profiles(group.where(np.zeros(1, np.int32))), group.tables.shape[1] - 1
    if costs is None:
        return False
    near = costs[0, middle : middle + 3]
    return len(near) == 3 and bool(near[0] < near[1] < near[2])


def _around(model: FlatModel, moved: Mask) -> Mask:
    one, other = model.members[::2], model.members[1::2]
    for _ in range(_MARGIN):
        touched = np.flatnonzero(moved.take(one) | moved.take(other))
        moved[one[touched]] = moved[other[touched]] = True
    return moved


def _jump(run: Run[FlatModel], amount: int, among: Mask) -> float:
    """Returns the error of its cut."""
    choice, variables = moving_towards(run.model, run.x, run.x + among * np.int32(amount), run.rng)
    if not len(variables):
        return 0.0
    energy = move_energy(run.model, choice, variables, np.empty(run.model.n, np.int32))
    attractive = energy.pairs.where(energy.pairs.weights < 0)
    x = run.x.copy()
    x[variables[minimize_by_cut(energy.linear, (attractive,), clock=run.clock)]] += amount
    if run.offer(x) or abs(amount) > 1:
        return 0.0
    return energy.precision().error() + float(energy.pairs.weights.clip(min=0).sum())
