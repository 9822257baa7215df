"""A cheap search, for the many binary energies that multi-state moves make."""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Mask
from dsinfer.descent.steps import Setting, subsup_step
from dsinfer.models.energy import Energy
from dsinfer.run import Clock
from dsinfer.search.binary.fusion import Fusion
from dsinfer.submodular.mincut import is_cut, minimize_by_cut
from dsinfer.submodular.splits import sign_split

_LARGEST_REFINED = 5000  # entries: up to here, annealing and fusion cost little more than a cut


def improve(energy: Energy, x: Mask, rng: np.random.Generator, clock: Clock) -> Mask:
    """An assignment at least as good as `x`; a minimiser if the energy is submodular."""
    if is_cut(energy):
        return minimize_by_cut(energy.linear, energy.blocks)
    x = subsup_step(sign_split(energy), x, Setting(rng, clock))
    return Fusion(rng, clock).refined(energy, x) if energy.size <= _LARGEST_REFINED else x
