"""SubSup, SupSub and ModMod as methods of `solve`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsinfer.arrays import Mask
from dsinfer.descent.loop import descend
from dsinfer.descent.steps import STEPS, Setting
from dsinfer.models.energy import Energy
from dsinfer.run import Clock, Run
from dsinfer.search.binary.modmod import iterate_modmod
from dsinfer.search.binary.subsup import iterate_subsup
from dsinfer.search.views import as_energy
from dsinfer.submodular.mincut import is_cut, minimize_by_cut
from dsinfer.submodular.splits import decompose


@dataclass(frozen=True)
class Procedure:
    name: str
    split: str
    order: str
    epsilon: float

    def run(self, run: Run[Any]) -> None:
        if binary := as_energy(run):
            self._descend(binary)
            return
        from dsinfer.search.multistate.moves import descend_by_moves

        # There are many moves, so each gets one descent rather than a search of its own.
        once = replace(self, split="sign") if self.split == "redrawn" else self
        descend_by_moves(run, once._improve)

    def _improve(self, energy: Energy, x: Mask, rng: np.random.Generator, clock: Clock) -> Mask:
        run = Run(energy, x, clock, rng)
        self._descend(run)
        return run.x

    def _descend(self, run: Run[Energy]) -> None:
        energy = run.model
        if self.name == "subsup" and self.split != "concave" and is_cut(energy):
            run.offer(minimize_by_cut(energy.linear, energy.blocks))  # g is 0: one step is exact
            run.prove()
        elif self.split == "redrawn":
            (iterate_subsup if self.name == "subsup" else iterate_modmod)(run)
        else:
            split, setting = decompose(energy, self.split), Setting(run.rng, run.clock, self.order)
            for x in descend(split, run.x, STEPS[self.name], setting, self.epsilon):
                run.offer(x)
