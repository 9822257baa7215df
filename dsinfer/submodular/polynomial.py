"""Sums of negative monomials: the submodular functions that one graph cut minimises."""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Floats, Indices, Mask, Offsets
from dsinfer.compiled import kernel
from dsinfer.models.adjacency import gains
from dsinfer.models.energy import Energy
from dsinfer.run import Clock
from dsinfer.submodular.mincut import minimize_by_cut
from dsinfer.submodular.protocol import SetFunction


class Polynomial(SetFunction):
    """An energy as a set function. It is submodular if no weight above order one is positive."""

    def __init__(self, energy: Energy) -> None:
        self.energy = energy
        self.n = energy.n

    def evaluate(self, x: Mask) -> float:
        return self.energy.evaluate(x)

    def gains(self, x: Mask) -> Floats:
        return gains(self.energy, x)

    def subgradient(self, chain: Offsets) -> Floats:
        rank = np.empty(self.n, np.int32)
        rank[chain] = np.arange(self.n, dtype=np.int32)
        by_rank = np.zeros(self.n)
        for block in self.energy.blocks:
            _charge_last(block.scopes, block.weights, rank, by_rank)
        return self.energy.linear + by_rank[rank]

    def minimize_minus(self, modular: Floats, clock: Clock) -> Mask:
        return minimize_by_cut(self.energy.linear - modular, self.energy.blocks)


@kernel
def _charge_last(scopes: Indices, weights: Floats, rank: Indices, by_rank: Floats) -> None:
    """Along a chain, a monomial turns on when its last variable arrives."""
    for t in range(len(weights)):
        last = 0
        for position in range(scopes.shape[1]):
            place = rank[np.uint32(scopes[t, position])]
            last = place if place > last else last
        by_rank[last] += weights[t]
