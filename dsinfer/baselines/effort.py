"""What the message-passing baselines share: their view of a run, and how long they go on."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsinfer.arrays import Floats
from dsinfer.exact.elimination import flattened
from dsinfer.models.flat import FlatModel
from dsinfer.run import Run
from dsinfer.search.views import as_factors

WORK_PER_CALL = 2_000_000  # table entries between looks at the clock: some milliseconds
_WORK_WITHOUT_A_LIMIT = 1e9
_FEWEST_SWEEPS, _MOST_SWEEPS = 20, 2000
_WORK_A_SLOT = 30


def as_flat(run: Run[Any]) -> Run[FlatModel]:
    return flattened(as_factors(run))


def table_sizes(model: FlatModel) -> Floats:
    """The entries of each factor's table; for a clause, its length."""
    first = model.first_slot[:-1]
    entries = model.strides[first] * model.cardinalities[model.members[first]]
    return np.where(model.is_clause, np.diff(model.first_slot), entries).astype(float)


def sweeps_allowed(model: FlatModel) -> int:
    """How many sweeps a method may make when there is no time limit: some seconds' worth."""
    work = len(model.unary) + np.diff(model.first_slot) @ (table_sizes(model) + _WORK_A_SLOT)
    return int(np.clip(_WORK_WITHOUT_A_LIMIT / work, _FEWEST_SWEEPS, _MOST_SWEEPS))
