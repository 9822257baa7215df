"""Permutations whose chain contains X: the elements of X first, then the rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsinfer.arrays import Floats, Mask, Offsets
from dsinfer.submodular.splits import Split

Order = Callable[[Split, Mask, np.random.Generator], Floats]

# Sort keys within each side of X. Under "v" the two best single flips meet at position |X|,
# so that this one chain does the work of the paper's O(n) permutations.
ORDERS: dict[str, Order] = {
    "random": lambda split, x, rng: rng.random(split.n),
    "g": lambda split, x, rng: -split.g.gains(x),
    "f": lambda split, x, rng: split.f.gains(x),
    "v": lambda split, x, rng: split.gains(x),
}


def chain_through(x: Mask, keys: Floats) -> Offsets:
    by_key = np.argsort(keys)
    inside = x[by_key]
    return np.concatenate([by_key.compress(inside), by_key.compress(~inside)])
