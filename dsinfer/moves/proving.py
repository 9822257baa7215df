"""The exact solvers as moves. They cost little where they are hopeless."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsinfer.exact.elimination import MOST_ENTRIES, ORDERING, eliminate
from dsinfer.exact.program import is_exact_program, program_size, solve_program
from dsinfer.models.counted import CountedTables
from dsinfer.models.energy import Energy
from dsinfer.models.flat import FlatModel
from dsinfer.models.views import as_flat, has_polynomial, ranges_of
from dsinfer.moves.bids import LEADING, SIDE, Bid, Turns
from dsinfer.runtime.run import Run

_QUICK_ENTRIES = 5e6  # elimination this small is quicker than any search
_CHEAP, _ALL_TRIES = 5e6, 5e7  # work: of an order that costs nothing, and of all those of a turn
_GROWTH = 4
_LARGEST_PROGRAM = 20_000  # columns
_START_UP, _COLUMN = 1e9, 3e5  # work: with less, HiGHS seldom gets past its first linear programs


def eliminations(run: Run[Any]) -> Turns:
    """Each try may use larger tables than the last, and looks harder for a good order."""
    model = run.model
    if is_too_wide(model):
        return
    ordering = 1e6 + ORDERING * (model.size if isinstance(model, Energy) else len(model.members))
    entries, tries = _QUICK_ENTRIES + ordering / 4, 1
    promise = min(max(_CHEAP / ordering, 3 * SIDE), LEADING)
    if isinstance(model, FlatModel):
        if has_polynomial(run):
            return
        entries += 4 * len(model.tables)
    first = True
    while first or entries < _GROWTH * MOST_ENTRIES:
        yield Bid(tries * ordering + (not first) * entries / 2, promise, ordering)
        eliminate(run.once(as_flat), entries, tries, share=0.5)
        entries, tries = _GROWTH * entries, min(_GROWTH * tries, int(1 + _ALL_TRIES / ordering))
        promise, first = max(promise / 2, SIDE / 2), False


def is_too_wide(model: Energy | FlatModel) -> bool:
    """In any order, some variable has as many neighbours left as there are pairs for each."""
    if isinstance(model, Energy):
        return len(model.pairs.weights) / model.n > math.log2(MOST_ENTRIES)
    neighbours = min(np.count_nonzero(np.diff(model.first_slot) == 2) / model.n, model.n / 2)
    return neighbours * math.log2(model.cardinalities.min()) > math.log2(MOST_ENTRIES)


def integer_program(run: Run[Any]) -> Turns:
    """Its relaxation is tight mostly where much is forbidden, and it needs a limit to stop by."""
    if isinstance(run.model, CountedTables):
        suited = is_exact_program(run.model.counts)
    else:
        suited = CountedTables not in run.forms and bool(run.once(ranges_of).forbids.any())
    if not run.clock.limited or not suited:
        return
    if (columns := program_size(run.model)) > _LARGEST_PROGRAM:
        return
    work = _START_UP + _COLUMN * columns
    while True:
        yield Bid.unbroken(work, LEADING / 2)
        share = min(2 * work / run.clock.work_left, 1.0)
        solve_program(run.narrowed(run.model, clock=run.clock.share(share)))
        work *= _GROWTH
