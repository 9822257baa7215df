"""What the message-passing baselines share: their view of a run, and how long they go on."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsinfer.arrays import Floats
from dsinfer.exact.elimination import flattened
from dsinfer.models.flat import FlatModel
from dsinfer.run import Run
from dsinfer.search.views import as_factors

_WORK_WITHOUT_A_LIMIT = 1e9
_FEWEST_SWEEPS, _MOST_SWEEPS = 20, 2000
_WORK_A_SLOT = 30
_SETUP_SECONDS_A_SLOT = 2e-7  # laying a model out cannot be interrupted
_GRACE_SECONDS = 0.2


def as_flat(run: Run[Any]) -> Run[FlatModel] | None:
    """None if the time would be up before the first sweep."""
    factors = as_factors(run)
    slots = sum(group.scopes.size for group in factors.model.groups if group.order > 1)
    if slots * _SETUP_SECONDS_A_SLOT > run.clock.remaining + _GRACE_SECONDS:
        run.clock.cut_short = True
        return None
    flat = flattened(factors)
    return None if flat.over else flat


def table_sizes(model: FlatModel) -> Floats:
    """The entries of each factor's table; for a clause, its length."""
    first = model.first_slot[:-1]
    entries = model.strides[first] * model.cardinalities[model.members[first]]
    return np.where(model.is_clause, np.diff(model.first_slot), entries).astype(float)


def sweeps_allowed(model: FlatModel) -> int:
    """How many sweeps a method may make when there is no time limit: some seconds' worth."""
    work = len(model.unary) + np.diff(model.first_slot) @ (table_sizes(model) + _WORK_A_SLOT)
    return int(np.clip(_WORK_WITHOUT_A_LIMIT / work, _FEWEST_SWEEPS, _MOST_SWEEPS))
