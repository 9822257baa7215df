"""Lowering penalties to the least that still enforces them, which flattens the barriers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsinfer.models.energy import Energy
from dsinfer.models.monomials import Block
from dsinfer.search.binary.reductions import gain_ranges

_MARGIN = 1.1  # a penalty stays this many times what breaking it could earn


def with_least_penalties(energy: Energy) -> Energy:
    """An energy that is nowhere above `energy`, and equal to it at its own one-flip minima.

    A pair penalises two of its four patterns. If its weight exceeds all that one of its
    variables can earn by staying in such a pattern, no minimum has that pattern, and the excess
    can go. Independent sets, cliques and hard clauses are the usual cases.
    """
    pairs, weights = energy.pairs
    least, most = gain_ranges(energy)
    earnings = np.concatenate([most.take(pairs), -least.take(pairs)], axis=1)
    excess = np.abs(weights) - _MARGIN * earnings.min(axis=1)
    rows = np.flatnonzero((excess > 0.5 * np.abs(weights)) & (excess < np.abs(weights)))
    if not len(rows):
        return energy
    state, end = np.divmod(earnings[rows].argmin(axis=1), 2)
    other_state = state == (weights[rows] > 0)
    excess = excess[rows]
    # Subtract excess * [x = state] * [y = other state], where [x = s] is (1 - s) + (2s - 1) x.
    linear = energy.linear.copy()
    np.subtract.at(linear, pairs[rows, end], excess * (2 * state - 1) * ~other_state)
    np.subtract.at(linear, pairs[rows, 1 - end], excess * (2 * other_state - 1) * (1 - state))
    constant = energy.constant - float((excess * (1 - state) * ~other_state).sum())
    lowered = weights.copy()
    lowered[rows] -= np.sign(weights[rows]) * excess
    blocks = (Block(pairs, lowered), *energy.blocks[1:])
    return replace(energy, constant=constant, linear=linear, blocks=blocks)
