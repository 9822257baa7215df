"""`auto` on a binary energy: presolve, then give time to whichever move is paying."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from dsinfer.bounds.roof import has_roof
from dsinfer.exact.elimination import eliminate_if_cheap, flattened
from dsinfer.models.energy import Energy
from dsinfer.run import Run
from dsinfer.search.binary.modmod import settled
from dsinfer.search.binary.moves import Moves, Spread, once
from dsinfer.search.binary.presolve import presolved
from dsinfer.search.binary.subsup import step_work
from dsinfer.search.views import as_factors
from dsinfer.submodular.mincut import is_cut

_CUT_SECONDS, _SET_UP_SECONDS = 1.2e-7, 2.5e-7  # for each entry; neither can be interrupted
_PROOF_SHARE = 0.05  # of the time, for elimination, and again for message passing
_ENTRIES_A_SECOND, _ENTRIES_WITHOUT_A_LIMIT = 1e8, 2e7
_LARGEST_FOR_TABLES = 500_000  # entries of the energy; beyond, the layout alone costs too much


@dataclass
class _Turn:
    """A move's place in the queue. Work that finds nothing pushes it back further each time."""

    move: Callable[[], None]
    backoff: float
    due: float = 0.0
    failures: int = 0


def search(run: Run[Energy], spread: Spread = once, *, cuts: bool = True) -> None:
    """`cuts` is there to measure what the SubSup steps earn."""
    energy = run.model
    if (_CUT_SECONDS if is_cut(energy) else _SET_UP_SECONDS) * energy.size > run.clock.remaining:
        run.clock.cut_short = True
        settled(run, run.x)  # the only steps that are short enough
        return
    run = presolved(run)
    if not run.over and run.model.size <= _LARGEST_FOR_TABLES:
        _try_to_prove(run)
    if not run.over:
        _take_turns(run, Moves(run, spread), cuts)
    if not run.over:
        settled(run, run.x)


def _try_to_prove(run: Run[Energy]) -> None:
    clock = run.clock.share(_PROOF_SHARE)
    tables = as_factors(run.narrowed(run.model, run.x, clock=clock))
    entries = _ENTRIES_A_SECOND * clock.limit if clock.limited else _ENTRIES_WITHOUT_A_LIMIT
    if not eliminate_if_cheap(tables, entries) and not has_roof(run.model) and not clock.expired:
        from dsinfer.bounds.messages import DualAscent, ascend

        flat = flattened(tables)
        ascend(flat, DualAscent(flat.model), sweeps=20)


def _take_turns(run: Run[Energy], moves: Moves, cuts: bool) -> None:
    size = run.model.size
    # Fresh anneals never back off: they grow, so a failure says little about the next one.
    turns = [_Turn(moves.anneal, 1.0), _Turn(moves.reheat, 1.4)]
    if cuts:
        turns.append(_Turn(moves.cut, 1.8, due=step_work(run.model)))
    least, most = 2e7 + 300 * size, min(2e8 + 4000 * size, 2e9)
    last_gain = 0.0
    while not run.over and (run.clock.limited or moves.work < min(least + 3 * last_gain, most)):
        turn = min(turns, key=lambda turn: turn.due)
        before, started = run.energy, moves.work
        turn.move()
        if run.energy < before:
            turn.failures, last_gain = 0, moves.work
        else:
            turn.failures += 1
        turn.due += (moves.work - started) * turn.backoff ** min(turn.failures, 8)
