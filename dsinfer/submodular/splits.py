"""Ways to write an energy as f - g, with f and g submodular."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsinfer.arrays import Floats, Mask
from dsinfer.models.energy import Energy
from dsinfer.models.monomials import Block
from dsinfer.submodular.polynomial import Polynomial
from dsinfer.submodular.protocol import SetFunction


@dataclass(frozen=True)
class Split:
    """The set function v = f - g."""

    f: SetFunction
    g: SetFunction

    @property
    def n(self) -> int:
        return self.f.n

    def evaluate(self, x: Mask) -> float:
        return self.f.evaluate(x) - self.g.evaluate(x)

    def gains(self, x: Mask) -> Floats:
        return self.f.gains(x) - self.g.gains(x)


def sign_split(energy: Energy) -> Split:
    """Negative monomials are submodular and go to f; positive ones, negated, go to g."""
    negative = [block.where(block.weights < 0) for block in energy.blocks]
    positive = [block.where(block.weights > 0) for block in energy.blocks]
    f = replace(energy, blocks=tuple(block for block in negative if len(block.weights)))
    negated = tuple(Block(scopes, -weights) for scopes, weights in positive if len(weights))
    g = Energy(energy.variables, 0.0, np.zeros(energy.n), negated)
    return Split(Polynomial(f), Polynomial(g))


def decompose(energy: Energy, kind: str = "sign") -> Split:
    return sign_split(energy)
