"""Data frames as arrays of state indices, and back."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dsinfer.arrays import Indices
from dsinfer.errors import ModelError
from dsinfer.models.variables import FREE, Variables


def encoded(frame: pd.DataFrame, variables: Variables) -> Indices:
    """A row of states for each row of `frame`, FREE for a missing column or an empty cell."""
    if frame.columns.has_duplicates:
        raise ModelError(f"column {frame.columns[frame.columns.duplicated()][0]!r} is repeated")
    rows = np.full((len(frame), variables.n), FREE, np.int32)
    for label, column in frame.items():
        v = variables.index(label)
        try:
            codes, values = pd.factorize(column)
        except TypeError:
            raise ModelError(f"column {label!r} holds values that cannot be states") from None
        states = [variables.state_index(v, value) for value in values.tolist()]
        rows[:, v] = np.array([*states, FREE])[codes]  # an empty cell's code is -1
    return rows


def completed(frame: pd.DataFrame, variables: Variables, rows: Indices) -> pd.DataFrame:
    """A copy of `frame` with its gaps filled from `rows`, and the missing columns at the end."""
    given = {variables.index(label): column for label, column in frame.items()}
    columns = {}
    for v in dict.fromkeys([*given, *range(variables.n)]):
        column, names = given.get(v), list(variables.state_names(v))
        if column is None or column.hasnans:
            dtype = column.dtype if column is not None and _holds(column.dtype, names) else None
            column = pd.Series(names, dtype=dtype).reindex(rows[:, v])  # FREE stays empty
        columns[v] = column.reset_index(drop=True)
    filled = pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))
    filled.index = frame.index
    labels = pd.Index([variables.label(v) for v in columns], tupleize_cols=False)
    filled.columns = labels.rename(frame.columns.name)
    return filled


def _holds(dtype: object, names: list[Hashable]) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) and set(names) <= set(dtype.categories)
