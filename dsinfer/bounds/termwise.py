"""The weakest bound, in one pass: every term at its own minimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsinfer.arrays import Floats
from dsinfer.models.adjacency import gains
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorGroup, FactorModel


def termwise_bound(model: Energy | FactorModel) -> float:
    if isinstance(model, FactorModel):
        return model.constant + sum(map(_least_costs, model.groups))
    rewards = sum(_negative_sum(block.weights) for block in model.blocks)
    as_monomials = _negative_sum(model.linear)
    # In spin form a pair w u v is w (u + v - [u != v]) / 2, which is tighter for a cut.
    pairs = replace(model, blocks=(model.pairs,))
    fields = (model.linear + gains(pairs, np.ones(model.n, bool))) / 2
    weights = model.pairs.weights
    as_spins = _negative_sum(fields) - (weights.sum() + _negative_sum(weights)) / 2
    return model.constant + rewards + float(max(as_spins, as_monomials))


def _least_costs(group: FactorGroup) -> float:
    tables = group.rows
    extremes = np.where(group.weights < 0, tables.max(axis=1), tables.min(axis=1))
    return float(group.weights @ extremes)


def _negative_sum(values: Floats) -> float:
    return float(np.minimum(values, 0).sum())
