"""One step of each procedure of Iyer and Bilmes, for v = f - g."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsinfer.arrays import Mask, Offsets
from dsinfer.descent.chains import ORDERS, chain_through
from dsinfer.run import Clock
from dsinfer.submodular.splits import Split


@dataclass(frozen=True)
class Setting:
    """What a step may draw on besides the split and the current set."""

    rng: np.random.Generator
    clock: Clock
    order: str = "v"

    def chain(self, split: Split, x: Mask) -> Offsets:
        return chain_through(x, ORDERS[self.order](split, x, self.rng))


Step = Callable[[Split, Mask, Setting], Mask]


def subsup_step(split: Split, x: Mask, setting: Setting) -> Mask:
    """Replace g by a modular lower bound that is tight at x, and minimise the rest exactly."""
    return split.f.minimize_minus(split.g.subgradient(setting.chain(split, x)), setting.clock)


def modmod_step(split: Split, x: Mask, setting: Setting) -> Mask:
    """Replace both f and g by modular bounds, and take the elements of negative weight."""
    lower = split.g.subgradient(setting.chain(split, x))
    return min((upper - lower < 0 for upper in split.f.supergradients(x)), key=split.evaluate)


STEPS: dict[str, Step] = {"subsup": subsup_step, "modmod": modmod_step}
