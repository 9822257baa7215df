"""A pairwise model too large to search at once, as runs of consecutive variables.

On an image these are strips of rows. Only one strip's messages and graphs exist at a time.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from dsinfer.arrays import Floats, Indices, Mask
from dsinfer.models.factors import FactorGroup, FactorModel
from dsinfer.models.variables import FREE

_BYTES_A_PAIR = 120  # in the flat layout and the mailbox, apart from the message itself


def working_bytes(model: FactorModel) -> int:
    """About how much memory a search takes, beyond the model."""
    pairs = [group for group in model.groups if group.order == 2]
    messages = sum(len(g.scopes) * (8 * max(g.tables.shape[1:]) + _BYTES_A_PAIR) for g in pairs)
    return messages + 16 * int(model.cardinalities.sum(dtype=np.int64))


def least_costs(group: FactorGroup) -> Floats:
    """The lowest cost of each factor."""
    entries = group.rows
    if (group.weights >= 0).all():
        return group.weights * entries.min(axis=1)
    return group.weights * np.where(group.weights >= 0, entries.min(axis=1), entries.max(axis=1))


class Strips:
    """Cuts a model into strips that take about `budget` bytes each to search."""

    def __init__(self, model: FactorModel, budget: float) -> None:
        self._model = model
        self._length = math.ceil(model.n / math.ceil(working_bytes(model) / budget))

    def spans(self, *, shifted: bool = False) -> list[slice]:
        """Shifted strips have the seams of the others in their middles."""
        seams = range(self._length // 2 if shifted else 0, self._model.n, self._length)
        return [slice(*ends) for ends in pairwise(sorted({0, *seams, self._model.n}))]

    def alone(self, span: slice) -> tuple[FactorModel, float]:
        """The strip without the pairs that leave it, and the least that those cost.

        A pair counts for the strip of its first variable, so the strips' bounds add up.
        """
        strip, crossing = FactorModel(self._model.cardinalities[span]), 0.0
        for group in self._model.groups:
            own = group.where(_within(span, group.scopes[:, 0]))
            inside = _within(span, own.scopes[:, -1])
            if not inside.all():
                crossing += float(least_costs(own.where(~inside)).sum())
                own = own.where(inside)
            if len(own.scopes):
                strip.groups.append(own._replace(scopes=own.scopes - np.int32(span.start)))
        return strip, crossing

    def given(self, span: slice, x: Indices) -> FactorModel:
        """The strip with every other variable held at `x`, up to a constant."""
        touching = FactorModel(self._model.cardinalities)
        for group in self._model.groups:
            rows = _within(span, group.scopes[:, 0]) | _within(span, group.scopes[:, -1])
            if rows.any():
                touching.groups.append(group.where(rows))
        observed = x.copy()
        observed[span] = FREE
        return touching.given(observed)


def _within(span: slice, variables: Indices) -> Mask:
    return (span.start <= variables) & (variables < span.stop)
