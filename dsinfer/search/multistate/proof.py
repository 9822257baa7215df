"""`method="exact"`: prove the optimum, or say why that cannot be done."""

from __future__ import annotations

import math

from dsinfer.errors import IntractableError
from dsinfer.exact.elimination import MOST_ENTRIES, affordable, eliminate_if_cheap, flattened
from dsinfer.exact.program import program_size, solve_program
from dsinfer.models.factors import FactorModel
from dsinfer.run import Clock, Run
from dsinfer.search.multistate.rounds import Rounds
from dsinfer.search.multistate.schedule import QUICK_ENTRIES
from dsinfer.search.views import as_energy, as_factors

_LARGEST_PROGRAM = 50_000  # columns
_NODES = 10_000  # with no time limit
_LAST_RESORT = 60.0  # seconds; HiGHS has no other limit on the work at one node


def prove(run: Run[FactorModel]) -> None:
    """Return with a proof or at the time limit. Otherwise raise IntractableError."""
    if eliminate_if_cheap(run, QUICK_ENTRIES):
        return
    if binary := as_energy(run):
        from dsinfer.search.binary.presolve import presolved

        if (binary := presolved(binary)).over:
            return
        run = as_factors(binary)

    rounds = Rounds(flattened(run))
    while not rounds.run.over and not rounds.stalled:
        rounds.play()
    rounds.prune()
    had_time = affordable(run.clock) >= MOST_ENTRIES
    rounds.eliminate(math.inf, share=1.0)
    rest, columns = rounds.run, program_size(rounds.run.model)
    if rest.over:
        return
    if columns > _LARGEST_PROGRAM:
        reason = f"the integer program has {columns:,.0f} columns, of {_LARGEST_PROGRAM:,} allowed"
    elif run.clock.limited:
        solve_program(rest)
        reason = ""
    else:
        solve_program(rest.narrowed(rest.model, rest.x, clock=Clock(_LAST_RESORT)), _NODES)
        reason = (
            f"the integer program is still open after {_NODES:,} nodes or {_LAST_RESORT:.0f} s "
            "(a time limit replaces both)"
        )
    if not rest.over and reason and had_time:
        raise IntractableError(
            f"cannot prove the optimum: elimination needs more than {MOST_ENTRIES:,.0f} table "
            f"entries, and {reason}. The best energy found is {run.energy:.8g} and the lower "
            f'bound is {run.lower_bound:.8g}; method="auto" returns both without a proof'
        )
    while not rounds.run.over:
        rounds.play()
