"""The states that each variable may still take, and the smaller model over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsinfer.arrays import Floats, Indices, Mask, Offsets
from dsinfer.kernels.segments import places, starts
from dsinfer.models.flat import FlatModel, assembled, clause_tables, table_sizes, table_starts
from dsinfer.runtime.run import Run

_FEW_ENTRIES = 2**22  # restriction gives each factor a table of its own


class Domains(NamedTuple):
    """Variable v may take the first ``sizes[v]`` of ``states[first_state[v]:]``."""

    sizes: Indices
    states: Indices

    @classmethod
    def whole(cls, model: FlatModel, free: Mask | None = None) -> Domains:
        """Every state of the `free` variables. The others stay where the caller puts them."""
        counts = model.cardinalities
        sizes = counts if free is None else np.where(free, counts, np.int32(1))
        return cls(sizes, places(counts).astype(np.int32))

    @classmethod
    def of(cls, model: FlatModel, allowed: Mask) -> Domains:
        """`allowed` has an entry for each of `model.unary`, and leaves each variable a state."""
        sizes = np.add.reduceat(allowed, model.first_state[:-1], dtype=np.int32)
        first = np.repeat(model.first_state[:-1], sizes)
        states = np.zeros(len(allowed), np.int32)
        states[first + places(sizes)] = np.flatnonzero(allowed) - first
        return cls(sizes, states)


def entries_of(model: FlatModel, domains: Domains, factors: Offsets) -> tuple[Offsets, Offsets]:
    """Each combination of allowed states of each factor, in C order.

    Returns the factor that it belongs to, and its place in `model.tables`.
    """
    orders = np.diff(model.first_slot)
    owners, indices = factors, model.offsets[factors]
    for position in range(orders[factors].max(initial=0)):
        slots = model.first_slot[owners] + np.minimum(position, orders[owners] - 1)
        variables, live = model.members[slots], position < orders[owners]
        counts = np.where(live, domains.sizes[variables], 1)
        states = domains.states[np.repeat(model.first_state[variables], counts) + places(counts)]
        indices = np.repeat(indices, counts) + states * np.repeat(
            live * model.strides[slots], counts
        )
        owners = np.repeat(owners, counts)
    return owners, indices


def restriction_size(model: FlatModel, allowed: Mask) -> float:
    """The table entries that `restricted` writes; +inf if sharing tables is worth more."""
    sizes = np.add.reduceat(allowed, model.first_state[:-1], dtype=np.int32)
    entries = float(table_sizes(model, sizes).sum())
    return entries if entries <= max(len(model.tables), model.size, _FEW_ENTRIES) else np.inf


def restricted(run: Run[FlatModel], allowed: Mask) -> Run[FlatModel]:
    """The run over the `allowed` states alone, which must include those of an optimum.

    Variables with one state left are taken out.
    """
    domains = Domains.of(run.model, allowed)
    free, first, ranks = domains.sizes > 1, run.model.first_state[:-1], starts(allowed)

    def project(x: Indices) -> Indices:
        return np.where(allowed[first + x], ranks[first + x] - ranks[first], 0)[free].astype(
            np.int32
        )

    def lift(smaller: Indices) -> Indices:
        whole = domains.states[first]
        whole[free] = domains.states[first[free] + smaller]
        return whole

    return run.narrowed(_restriction(run.model, allowed, domains), project, lift, summed=True)


def origins(model: FlatModel, allowed: Mask) -> tuple[Offsets, Indices]:
    """For each state of each slot of the restricted model, the slot and state that it was."""
    domains = Domains.of(model, allowed)
    slots = _what_is_left(model, domains)[2]
    sizes, first = domains.sizes[model.members[slots]], model.first_state[model.members[slots]]
    return np.repeat(slots, sizes), domains.states[np.repeat(first, sizes) + places(sizes)]


def _what_is_left(model: FlatModel, domains: Domains) -> tuple[Offsets, Mask, Offsets]:
    """Each factor's number of free variables, whether it can still cost, and the slots kept."""
    free, alive = (domains.sizes > 1)[model.members], ~_satisfied(model, domains)
    orders = np.bincount(model.owners[free], minlength=len(model.weights))
    return orders, alive, np.flatnonzero(free & (alive & (orders > 1))[model.owners])


def _restriction(model: FlatModel, allowed: Mask, domains: Domains) -> FlatModel:
    orders, alive, slots = _what_is_left(model, domains)
    free, kept = domains.sizes > 1, alive & (orders > 1)
    constant, unary = _low_orders(
        model, allowed, domains, alive & (orders == 0), alive & (orders == 1)
    )

    cardinalities = domains.sizes[free]
    members = (np.cumsum(free, dtype=np.int32) - 1)[model.members[slots]]
    orders, is_clause = orders[kept], model.is_clause[kept]
    owners = np.repeat(np.arange(len(orders), dtype=np.int32), orders)
    in_table = ~is_clause[owners]
    strides = np.where(
        in_table, c_strides(cardinalities[members] ** in_table, orders), model.strides[slots]
    )

    # Each table is copied. Clauses share a soft and a hard one, long enough for any of them.
    tables = model.tables[entries_of(model, domains, np.flatnonzero(kept & ~model.is_clause))[1]]
    shared = clause_tables(int(orders[is_clause].max(initial=0)))
    hard = np.isinf(model.tables[table_starts(model)[kept]])
    negations = np.bincount(owners[strides < 0], minlength=len(orders))
    offsets = np.where(
        is_clause,
        len(tables) + shared.shape[1] * hard + negations,
        starts(table_sizes(model, domains.sizes)[kept].astype(np.int64))[:-1],
    )
    return assembled(
        cardinalities,
        unary,
        constant,
        orders=orders,
        members=members,
        strides=strides,
        offsets=offsets,
        weights=model.weights[kept],
        is_clause=is_clause,
        tables=np.concatenate([tables, shared.ravel()]) if is_clause.any() else tables,
    )


def _satisfied(model: FlatModel, domains: Domains) -> Mask:
    """The clauses in which a literal must hold: in state 1 if its stride is +1, else in state 0."""
    holds = (model.strides > 0) == domains.states[model.first_state[model.members]]
    decisive = holds & (domains.sizes == 1)[model.members] & model.is_clause[model.owners]
    return np.bincount(model.owners[decisive], minlength=len(model.weights)) > 0


def _low_orders(
    model: FlatModel, allowed: Mask, domains: Domains, constants: Mask, singles: Mask
) -> tuple[float, Floats]:
    """The constant and the unary costs, with the factors that have no variable left, or one."""

    def costs(factors: Mask) -> Floats:
        owners, indices = entries_of(model, domains, np.flatnonzero(factors))
        return model.weights[owners] * model.tables[indices]

    free = domains.sizes > 1
    of_free = np.repeat(free, model.cardinalities)
    constant = model.constant + model.unary[allowed & ~of_free].sum() + costs(constants).sum()
    lone = model.members[free[model.members] & singles[model.owners]]
    sizes, unary = domains.sizes[lone], model.unary[allowed & of_free]
    states = np.repeat(starts(domains.sizes * free)[lone], sizes) + places(sizes)
    np.add.at(unary, states, costs(singles))
    return float(constant), unary


def c_strides(sizes: Indices, orders: Offsets) -> Offsets:
    """For consecutive scopes of these `orders`: the product of the `sizes` after each slot."""
    strides, behind = np.ones(len(sizes), np.int64), np.repeat(orders, orders) - 1 - places(orders)
    for distance in range(1, orders.max(initial=0)):
        at = np.flatnonzero(behind == distance)
        strides[at] = strides[at + 1] * sizes[at + 1]
    return strides
