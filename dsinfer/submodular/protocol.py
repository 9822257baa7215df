"""What the procedures need to know about a set function. A set is a boolean mask."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from dsinfer.arrays import Floats, Mask, Offsets
from dsinfer.run import Clock


class SetFunction(ABC):
    """A submodular function of the subsets of `n` elements."""

    n: int

    @abstractmethod
    def evaluate(self, x: Mask) -> float:
        """f(X), unchecked."""

    @abstractmethod
    def gains(self, x: Mask) -> Floats:
        """f(X + j) - f(X - j) for every element j."""

    @abstractmethod
    def subgradient(self, chain: Offsets) -> Floats:
        """Each element's gain along a permutation: a lower bound that is tight on its prefixes."""

    def supergradients(self, x: Mask) -> tuple[Floats, Floats]:
        """The paper's two upper bounds: f(Y) <= f(X) + m(Y) - m(X) for both."""
        here = self.gains(x)
        empty, full = np.zeros(self.n, bool), np.ones(self.n, bool)
        return np.where(x, here, self.gains(empty)), np.where(x, self.gains(full), here)

    def minimize_minus(self, modular: Floats, clock: Clock) -> Mask:
        """A minimiser of f(X) - modular(X)."""
        raise NotImplementedError
