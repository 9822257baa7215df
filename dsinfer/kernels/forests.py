"""Union-find, also where each member agrees with its root or is opposed to it."""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Indices, Mask
from dsinfer.kernels.decorators import inlined, kernel


def orientation(pairs: Indices, n: int, opposed: Mask | None = None) -> tuple[Indices, Mask]:
    """Each variable's root in the forest that Kruskal's algorithm makes of these pairs in order.

    Also whether it is opposed to its root. By default each pair opposes its two ends.
    """
    parents, negated = np.arange(n, dtype=np.int32), np.zeros(n, bool)
    _span(pairs, np.ones(len(pairs), bool) if opposed is None else opposed, parents, negated)
    flatten_oriented(parents, negated)
    return parents, negated


@kernel
def _span(pairs: Indices, opposed: Mask, parents: Indices, negated: Mask) -> None:
    for t in range(len(pairs)):
        u, u_negated = find_oriented(parents, negated, pairs[t, 0])
        v, v_negated = find_oriented(parents, negated, pairs[t, 1])
        if u != v:
            parents[u], negated[u] = v, u_negated ^ v_negated ^ opposed[t]


@inlined
def find(parents: Indices, v: int) -> int:
    """The root of `v` in a union-find forest, halving the path on the way."""
    while parents[v] != v:
        parents[v] = parents[parents[v]]
        v = parents[v]
    return v


@inlined
def find_oriented(parents: Indices, negated: Mask, v: int) -> tuple[int, bool]:
    """As `find`, where `negated` says which differ from their parent; and whether `v` does."""
    differs = False
    while parents[v] != v:
        parent = parents[v]
        negated[v] ^= negated[parent]
        parents[v] = parents[parent]
        differs ^= negated[v]
        v = parents[v]
    return v, differs


@kernel
def flatten_oriented(parents: Indices, negated: Mask) -> None:
    """Point every variable straight at its root."""
    for v in range(len(parents)):
        parents[v], negated[v] = find_oriented(parents, negated, v)
