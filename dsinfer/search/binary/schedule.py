"""`auto` on a binary energy: presolve, then give time to whichever move is paying."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from dsinfer.bounds.roof import has_roof
from dsinfer.descent.loop import descend
from dsinfer.descent.steps import Setting, subsup_step
from dsinfer.models.energy import Energy
from dsinfer.run import Run
from dsinfer.search.binary.modmod import settled
from dsinfer.search.binary.moves import Moves, Spread, once
from dsinfer.search.binary.presolve import (
    is_nearly_submodular,
    is_roof_promising,
    presolved,
    roof_work,
    with_roof,
)
from dsinfer.search.binary.proofs import try_to_prove
from dsinfer.search.binary.subsup import load_kernels, step_work
from dsinfer.submodular.mincut import crowding, is_cut
from dsinfer.submodular.splits import sign_split

# Rough costs, for each entry, of the stages that cannot be interrupted.
_CUT_SECONDS, _PRESOLVE_SECONDS, _SET_UP_SECONDS = 8e-8, 4e-8, 2.5e-7
_GRACE = 0.1  # seconds late: a ModMod step on such a model would be as late
_ROOF_DELAY, _CUT_DELAY = 4, 6  # times their own work


@dataclass
class _Turn:
    """A move's place in the queue. Work that finds nothing pushes it back further each time."""

    move: Callable[[], None]
    backoff: float
    due: float = 0.0
    failures: int = 0


def search(run: Run[Energy], spread: Spread = once, *, cuts: bool = True) -> None:
    """`cuts` is there to measure what the SubSup steps earn."""
    cut_seconds = _CUT_SECONDS * crowding(run.model)
    if not _has_time(run, cut_seconds if is_cut(run.model) else _PRESOLVE_SECONDS):
        return
    if cuts and not is_cut(run.model) and is_nearly_submodular(run.model):
        _start_with_subsup(run, cut_seconds * run.model.size)
    run = presolved(run, eager=False)
    if run.over or not _has_time(run, _SET_UP_SECONDS):
        return
    try_to_prove(run)
    if run.over:
        return
    schedule = _Schedule(run, spread, cuts)
    if has_roof(run.model) and not is_roof_promising(run.model):
        # Only the bound is likely to come of it, so good answers go first.
        schedule.take_turns(until=_ROOF_DELAY * roof_work(run.model))
        rest = run if run.over else with_roof(run)
        if rest.model.n <= run.model.n / 2:
            search(rest, spread, cuts=cuts)
            return
    schedule.take_turns()
    if not run.over:
        settled(run, run.x)


def _has_time(run: Run[Energy], seconds_per_entry: float) -> bool:
    """If not, ModMod takes what time there is: only its steps are short enough."""
    if seconds_per_entry * run.model.size <= run.clock.remaining + _GRACE:
        return True
    settled(run, run.x)
    run.clock.cut_short = True
    return False


def _start_with_subsup(run: Run[Energy], step_seconds: float) -> None:
    """Where g is small, the paper's procedure is the quickest way to a good answer."""
    if 2 * step_seconds < run.clock.remaining:
        setting = Setting(run.rng, run.clock.share(0.6))
        for x in islice(descend(sign_split(run.model), run.x, subsup_step, setting), 4):
            run.offer(x)


class _Schedule:
    """The move that has had the least work goes next."""

    def __init__(self, run: Run[Energy], spread: Spread, cuts: bool) -> None:
        self._run, self._moves = run, Moves(run, spread)
        # Fresh anneals never back off: they grow, so a failure says little about the next one.
        self._turns = [_Turn(self._moves.anneal, 1.0), _Turn(self._moves.reheat, 1.4)]
        if cuts:
            load_kernels()
            # Cuts move regions that no anneal can, but only where most terms are submodular.
            due = step_work(run.model) * (0 if is_nearly_submodular(run.model) else _CUT_DELAY)
            self._turns.append(_Turn(self._moves.cut, 2.0, due))
        self._last_gain = 0.0

    def take_turns(self, until: float = math.inf) -> None:
        run, moves = self._run, self._moves
        while not run.over and moves.work < min(until, self._budget()):
            turn = min(self._turns, key=lambda turn: turn.due)
            before, started = run.energy, moves.work
            turn.move()
            if run.energy < before:
                turn.failures, self._last_gain = 0, moves.work
            else:
                turn.failures += 1
            turn.due += (moves.work - started) * turn.backoff ** min(turn.failures, 8)

    def _budget(self) -> float:
        """Without a time limit: three times the work of the last gain, within limits by size."""
        if self._run.clock.limited:
            return math.inf
        size = self._run.model.size
        return min(2e7 + 300 * size + 3 * self._last_gain, 2e8 + 4000 * size, 2e9)
