"""Branch and bound as moves: on the whole model for a proof, and on parts of it for answers."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from dsinfer.arrays import Floats, Indices, Mask
from dsinfer.exact.branching import Tree
from dsinfer.kernels.decorators import kernel
from dsinfer.models.flat import FlatModel
from dsinfer.models.views import has_polynomial
from dsinfer.models.work import field_work
from dsinfer.moves.bids import LEADING, SIDE, Bid, Turns
from dsinfer.moves.relaxation import Ranking, settled_dual
from dsinfer.runtime.run import Run

_TURN = 5e6  # work
_MODEST = 4 * SIDE  # a promise that delays the other moves by about a tenth
_LARGEST = 5e6  # work of one pass over the slots: each dive starts with some of those
_NEIGHBOURHOOD = 5e5  # work for each, beyond that of fixing the rest
_DRAWS = 16  # random numbers for each variable of a neighbourhood


def branch_and_bound(run: Run[FlatModel]) -> Turns:
    """Its promise follows the share of the gap that doubling its work would close, at this rate.

    While other moves still gain, a proof is premature, so each of their gains sets it back.
    """
    tree = yield from _planted(run, _MODEST)
    spent, most, known = 0.0, _MODEST, run.energy
    while tree:
        most = _MODEST if run.energy < known else min(2 * most, 4 * LEADING)
        work, before = _TURN + spent / 4, tree.bound
        tree.explore(work)
        spent, known = spent + work, run.energy
        closed = (tree.bound - before) / max(run.energy - before, 1e-300)
        promise = 10 * closed * spent / work if math.isfinite(closed) else 0.0
        yield Bid(_TURN + spent / 4, min(max(promise, SIDE), most))


def neighbourhoods(run: Run[FlatModel]) -> Turns:
    """Free a random connected set, as large as the tree can search through about half the time."""
    tree = yield from _planted(run, _MODEST / 2)
    model, size, failures = run.model, 5.0, 0
    while tree:
        stop, before = tree.work + 2 * _TURN, run.energy
        while tree.work < stop and not run.over and run.energy < math.inf:
            free, queue = np.zeros(model.n, bool), np.empty(model.n, np.int32)
            _grow(model, run.rng.random(_DRAWS * int(size)), min(int(size), model.n), free, queue)
            finished = tree.improve(run.x, free, _NEIGHBOURHOOD * (1 + failures / 10))
            size = min(max(size * (1.1 if finished else 0.92), 2), model.n)
        failures = 0 if run.energy < before else failures + 1
        yield Bid(2 * _TURN, max(_MODEST / (1 + failures / 2), SIDE))


def _planted(run: Run[FlatModel], promise: float) -> Generator[Bid, None, Tree | None]:
    """Wait until the dual bound has settled, since the tree starts from it."""
    if has_polynomial(run) or run.once(field_work) > _LARGEST:
        return None
    set_up = 20 * run.once(field_work)
    yield from settled_dual(run, Bid(_TURN + set_up, promise, set_up))
    return run.once(_tree)


def _tree(run: Run[FlatModel]) -> Tree:
    dual = run.once(Ranking).dual
    assert dual
    return Tree(run, dual.taken())


@kernel
def _grow(model: FlatModel, draws: Floats, size: int, free: Mask, queue: Indices) -> None:
    """Mark the variables of random factors of those marked so far, until there are `size`."""
    count = 0
    for k in range(0, len(draws), 2):
        if count >= size:
            return
        v = queue[int(draws[k] * count)] if count else int(draws[k] * len(free))
        uses = model.first_use[v + 1] - model.first_use[v]
        if not count:
            free[v], queue[0], count = True, v, 1
        if uses:
            factor = model.owners[model.uses[model.first_use[v] + int(draws[k + 1] * uses)]]
            for slot in range(model.first_slot[factor], model.first_slot[factor + 1]):
                if not free[model.members[slot]]:
                    free[model.members[slot]], queue[count] = True, model.members[slot]
                    count += 1
