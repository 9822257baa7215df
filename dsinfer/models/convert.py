"""Binary tables as polynomials, and polynomials as tables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsinfer.arrays import Floats, Indices, Mask
from dsinfer.models.energy import Energy, collect
from dsinfer.models.factors import ClauseGroup, FactorGroup, FactorModel
from dsinfer.models.monomials import Block

LONGEST_TABLE_CLAUSE = 5  # longer clauses and monomials never become tables
_HIGHEST_ORDER = 10  # a table has 2^order monomials
_WIDEST_RANGE = 1e9  # beyond it, differences of large costs would swallow the small ones
_RESIDUE = 4 * np.finfo(float).eps


def is_polynomial(model: FactorModel) -> bool:
    """Whether `to_energy` gives the same values at a reasonable size."""
    if model.clauses or (model.cardinalities != 2).any() or not np.isfinite(model.constant):
        return False
    if any(group.order > _HIGHEST_ORDER for group in model.groups):
        return False
    largest, usual = 0.0, np.inf
    for group in model.groups:
        costs, weights = np.abs(group.tables).ravel(), np.abs(group.weights)
        if np.isinf(costs).any():
            return False
        largest = max(largest, costs.max() * weights.max())
        usual = min(usual, _usual(costs) * _usual(weights))
    return largest <= _WIDEST_RANGE * usual


def to_energy(model: FactorModel) -> Energy:
    """The polynomial of a binary model with finite tables."""
    blocks = (block for group in model.groups for block in table_monomials(group))
    energy = collect(model.n, blocks, model.constant)
    return Energy(model.variables, energy.constant, energy.linear, energy.blocks)


def table_monomials(group: FactorGroup) -> Iterator[Block]:
    """The Moebius transform of binary tables: one block for each subset of the positions."""
    coefficients = group.tables.copy()
    for axis in range(1, group.order + 1):
        off, on = np.moveaxis(coefficients, axis, 0)
        difference = on - off
        # Rounding must not leave a tiny positive weight that makes a submodular table look hard.
        on[...] = np.where(np.abs(difference) <= _RESIDUE * np.abs(off), 0.0, difference)
    for subset in np.argwhere(coefficients[0] if group.shared else np.ones(coefficients.shape[1:])):
        weights = group.weights * coefficients[(slice(None), *subset)]
        yield Block(group.scopes.take(np.flatnonzero(subset), axis=1), weights)


def to_factors(model: Energy | FactorModel) -> FactorModel:
    """The same model as tables. Long monomials become clauses."""
    if isinstance(model, FactorModel):
        return model
    factors = FactorModel(model.variables.cardinalities)
    factors.variables, factors.constant = model.variables, model.constant
    factors.add_factors(np.arange(model.n)[:, None], [0.0, 1.0], model.linear)
    for block in model.blocks:
        if block.order <= LONGEST_TABLE_CLAUSE:
            table = np.zeros((2,) * block.order)
            table.flat[-1] = 1
            factors.groups.append(FactorGroup(block.scopes, table[None], block.weights))
            continue
        scopes, weights = block.where(block.weights > 0)
        add_clauses(factors, scopes, np.ones(scopes.shape, bool), weights)
        # A reward for all ones is a constant, less a penalty for whichever zero comes first.
        scopes, weights = block.where(block.weights < 0)
        factors.constant += float(weights.sum())
        for length in range(1, block.order + 1):
            violating = np.broadcast_to(np.arange(length) < length - 1, (len(scopes), length))
            add_clauses(factors, scopes[:, :length], violating, -weights)
    return factors


def add_clauses(model: FactorModel, scopes: Indices, violating: Mask, costs: Floats) -> None:
    """Charge ``costs[t] > 0`` when the distinct binary ``scopes[t]`` equal ``violating[t]``."""
    m, length = scopes.shape
    if length <= LONGEST_TABLE_CLAUSE:
        tables = np.zeros((m, *[2] * length))
        tables[(np.arange(m), *violating.T.astype(int))] = costs
        model.add_factors(scopes, tables)
    elif m:
        model.clauses.append(ClauseGroup(np.array(scopes, np.int32), np.array(violating), costs))


def _usual(magnitudes: Floats) -> float:
    """The lower quartile of the non-zero magnitudes, from a sample; +inf if there is none."""
    sample = magnitudes[:: len(magnitudes) // 4096 | 1]
    sample = np.sort(sample[sample > 0])
    return float(sample[len(sample) // 4]) if len(sample) else np.inf
