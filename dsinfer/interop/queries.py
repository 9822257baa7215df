"""Exact queries on one pgmpy model, in indices, with an elimination plan for each kind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dsinfer.arrays import Floats, Indices, Mask
from dsinfer.errors import IntractableError
from dsinfer.exact.elimination import Domains, Plan, plan_query, plan_within
from dsinfer.models.factors import FactorModel
from dsinfer.models.flat import FlatModel, flatten
from dsinfer.models.networks import Table, is_directed, model_of, tables_of
from dsinfer.models.variables import FREE, Variables

_CHEAP_ENTRIES = 2e6  # some milliseconds; past it `solve`, which prunes zeros first, is quicker
_PLANS_KEPT = 64
_NORMALISED = 0.01  # pgmpy's own tolerance on the sum of a distribution
_LARGEST_POSTERIOR = 2**20
_MOST_ADDITIONS = 1e11  # for one posterior: a few minutes
_CELLS_A_BATCH = 2**22


class Queries:
    """Threads may share one: a plan never changes, and at worst two of them make the same."""

    def __init__(self, variables: Variables, tables: list[Table], cpds: int) -> None:
        """Table v is variable v's CPD for each v below `cpds`."""
        self.variables = variables
        self._tables = tables
        self._cpds = cpds
        self._plans: dict[bytes, Any] = {}

    @classmethod
    def of(cls, network: Any, slices: int) -> Queries:
        variables, tables = tables_of(network, slices)
        return cls(variables, tables, len(tables) if is_directed(network) else 0)

    def times(self, likelihoods: list[Table]) -> Queries:
        """The same model with further factors."""
        return Queries(self.variables, self._tables + likelihoods, self._cpds)

    @cached_property
    def model(self) -> FactorModel:
        return model_of(self.variables, self._tables)

    def cheap_plan(self, free: Mask) -> Plan | None:
        """A plan that maximises over all of `free`, if there is a small one."""
        key = free.tobytes()
        if (plan := self._plans.get(key, False)) is False:
            plan = plan_within(self._flat, Domains.whole(self._flat, free), _CHEAP_ENTRIES)
            self._keep(key, plan)
        return plan

    def marginal_map(self, asked: Mask, observed: Indices) -> tuple[Indices, float]:
        """The likeliest states of `asked` with the rest summed out, and minus their log weight."""
        plan = self._summing_plan(asked, observed != FREE)
        rows, costs = plan.solve_rows(observed.clip(0)[None])
        return rows[0], float(costs[0])

    def posterior_costs(self, asked: Sequence[int], observed: Indices) -> Floats:
        """Minus the log weight of each joint state of `asked`, with the rest summed out."""
        shape = self.variables.cardinalities[list(asked)].tolist()
        size, fixed = math.prod(shape), observed != FREE
        if size > _LARGEST_POSTERIOR:
            raise IntractableError(f"their joint table has over {_LARGEST_POSTERIOR:,} entries")
        fixed[list(asked)] = True
        plan = self._summing_plan(np.zeros_like(fixed), fixed)
        if size * plan.additions > _MOST_ADDITIONS:
            raise IntractableError(f"elimination needs over {_MOST_ADDITIONS:g} additions")
        costs = []
        for batch in np.array_split(range(size), math.ceil(size * len(fixed) / _CELLS_A_BATCH)):
            rows = np.tile(observed.clip(0), (len(batch), 1))
            rows[:, asked] = np.transpose(np.unravel_index(batch, shape))
            costs.append(plan.solve_rows(rows)[1])
        return np.concatenate(costs).reshape(shape)

    @cached_property
    def _flat(self) -> FlatModel:
        return flatten(self.model)

    def _summing_plan(self, maximised: Mask, fixed: Mask) -> Plan:
        key = maximised.tobytes() + fixed.tobytes()
        if (plan := self._plans.get(key)) is None:
            needed = self._ancestors(maximised | fixed)
            tables = [t for v, t in enumerate(self._tables) if v >= self._cpds or needed[v]]
            flat = self._flat if needed.all() else flatten(model_of(self.variables, tables))
            plan = plan_query(flat, needed & ~fixed, needed & ~fixed & ~maximised)
            self._keep(key, plan)
        return plan

    def _ancestors(self, named: Mask) -> Mask:
        """The variables that matter. The others are barren: their CPDs sum to one."""
        needed = named | self._never_barren
        waiting = np.flatnonzero(needed[: self._cpds]).tolist()
        while waiting:
            parents = [v for v in self._tables[waiting.pop()].scope[1:] if not needed[v]]
            needed[parents] = True
            waiting += parents
        return needed

    @cached_property
    def _never_barren(self) -> Mask:
        kept = np.arange(self.variables.n) >= self._cpds
        for v, (scope, costs) in enumerate(self._tables):
            if v >= self._cpds or np.abs(np.exp(-costs).sum(axis=0) - 1).max() > _NORMALISED:
                kept[list(scope)] = True
        return kept

    def _keep(self, key: bytes, plan: Plan | None) -> None:
        if len(self._plans) >= _PLANS_KEPT:
            self._plans.clear()
        self._plans[key] = plan
