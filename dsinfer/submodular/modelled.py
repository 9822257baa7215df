"""A split of cuts and concave functions of counts, and a constraint on sizes, as one model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsinfer.arrays import Floats, Indices, Offsets
from dsinfer.kernels.segments import grouped, places, starts
from dsinfer.models.convert import to_factors
from dsinfer.models.counts import Counts
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel
from dsinfer.models.variables import FREE, Variables
from dsinfer.submodular.concave import ConcaveOfModular
from dsinfer.submodular.count_functions import CountFunction, CutAndCounts, bends
from dsinfer.submodular.feasible_sets import (
    UNCONSTRAINED,
    Cardinality,
    Constraint,
    Knapsack,
    PartitionMatroid,
)
from dsinfer.submodular.mincut import is_cut
from dsinfer.submodular.pins import PinnedFunction
from dsinfer.submodular.polynomial import Polynomial, combined
from dsinfer.submodular.protocol import SetFunction, Sum
from dsinfer.submodular.splits import Split

_STEPS = 16  # that the mean weight is cut into, where weights are not small whole numbers
_FEW_TOTALS = 1e5
_BUDGET_STEPS = 2.0**32


class Modelled(NamedTuple):
    model: Energy | FactorModel
    exact: bool  # or weights were rounded, and it can only guide
    polynomial: Energy | None  # the objective, if it has no counts


class _Terms(NamedTuple):
    energy: Energy
    counts: Counts
    exact: bool


def modelled(split: Split, constraint: Constraint = UNCONSTRAINED) -> Modelled | None:
    if (terms := _terms(split.difference)) is None:
        return None
    energy, counts, exact = terms
    polynomial = None if counts.m else energy
    if constraint is not UNCONSTRAINED:
        if (limits := _of_constraint(constraint, split.n)) is None:
            return None
        counts, exact = Counts.joined([counts, limits[0]]), exact and limits[1]
    model = to_factors(energy).with_counts([counts]) if counts.m else energy
    return Modelled(model, exact, polynomial)


def with_f_as_cut(split: Split) -> Split:
    """The same split, whose f is minimised by a cut if it is cuts and concave costs of counts."""
    if (
        isinstance(split.f, Polynomial | CutAndCounts)
        or (terms := _terms(Sum([(1.0, split.f)]))) is None
    ):
        return split
    energy, counts, exact = terms
    if exact and is_cut(energy) and counts.states.all() and (bends(counts) <= 0).all():
        return Split(CutAndCounts(energy, counts), split.g, split.v)
    return split


def _terms(function: Sum) -> _Terms | None:
    zero = Energy(Variables.binary(function.n), 0.0, np.zeros(function.n), ())
    energies, counts, exact = [(function.constant, replace(zero, constant=1.0))], [], True
    for weight, part in function.terms:
        if (terms := _of_part(part, zero)) is None:
            return None
        energies.append((weight, terms.energy))
        counts.append(terms.counts._replace(costs=weight * terms.counts.costs))
        exact &= terms.exact
    return _Terms(combined(energies), Counts.joined(counts), exact)


def _of_part(part: SetFunction, zero: Energy) -> _Terms | None:
    if isinstance(part, Polynomial):
        return _Terms(part.energy, Counts.joined([]), True)
    if isinstance(part, CountFunction):
        return _Terms(zero, part.counts, True)
    if isinstance(part, ConcaveOfModular):
        counts, constant, exact = _of_concave(part)
        return _Terms(replace(zero, constant=constant), counts, exact)
    if isinstance(part, PinnedFunction) and (whole := _terms(Sum([(1.0, part.whole)]))):
        observed = part.pins.observed
        free, energy = observed == FREE, whole.energy.given(observed)
        counts, constant = whole.counts.restricted(observed, free[whole.counts.members])
        members = (np.cumsum(free, dtype=np.int32) - 1)[counts.members]
        energy = replace(energy, constant=energy.constant + constant)
        return _Terms(energy, counts._replace(members=members), whole.exact)
    return None


def _of_concave(function: ConcaveOfModular) -> tuple[Counts, float, bool]:
    """Also the cost of the groups that weigh nothing, and whether no weight was rounded."""
    weights = function.weights
    for unit in float(weights[weights > 0].min()) if weights.any() else 1.0, 1.0:
        sizes = np.round(weights / unit)
        if (
            whole := (sizes * unit == weights).all()
            and sizes.sum() <= _STEPS * function.n + _FEW_TOTALS
        ):
            break
    else:
        unit = float(weights.sum()) / (_STEPS * function.n + _FEW_TOTALS / 10)
        sizes = np.round(weights / unit)
    slots = _slots(function.groups, sizes, len(function.members))
    capacities = np.diff(starts(slots[3])[starts(slots[0])])
    costs = function.concave(unit * places(capacities + 1).astype(float))
    counts = Counts(starts(slots[0]), *slots[1:], starts(capacities + 1), costs, 0 * capacities)
    constant = float(costs[counts.first_cost[:-1][capacities == 0]].sum())
    return counts.where(capacities > 0), constant, bool(whole)


def _of_constraint(constraint: Constraint, n: int) -> tuple[Counts, bool] | None:
    groups, sizes, exact = np.zeros(n, np.int32), np.ones(n), True
    if type(constraint) is Cardinality:
        limits = np.array([min(constraint.k, n)])
    elif type(constraint) is PartitionMatroid:
        groups, limits = constraint.groups, np.minimum(constraint.limits, n)
    elif type(constraint) is Knapsack:
        budget = min(constraint.budget, float(constraint.sizes.sum()))
        sizes = np.minimum(constraint.sizes, 2 * math.ceil(budget) + 1)
        exact = bool((sizes == np.round(sizes)).all()) and budget < _BUDGET_STEPS
        scale = 1.0 if exact else _BUDGET_STEPS / (budget or 1.0)
        sizes, limits = (
            np.ceil(np.minimum(sizes * scale, 2 * _BUDGET_STEPS)),
            np.array([budget * scale]),
        )
    else:
        return None
    relations = np.full(len(limits), 0 if constraint.exactly else -1)
    counts = Counts.bounded(*_slots(groups, sizes, len(limits)), relations, limits.astype(np.int64))
    return counts.where(np.diff(counts.first_slot) > 0).reachable(), exact


def _slots(groups: Indices, sizes: Floats, count: int) -> tuple[Offsets, Indices, Indices, Offsets]:
    """Each group's number of elements that have a size; and those, their states and sizes."""
    sized = np.flatnonzero(sizes).astype(np.int32)
    first, order = grouped(groups[sized].astype(np.int32), count)
    members = sized[order]
    return np.diff(first), members, np.ones_like(members), sizes[members].astype(np.int64)
