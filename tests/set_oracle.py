"""The truth about small set functions, by enumeration."""

from itertools import combinations

import numpy as np


def subsets(n):
    """Every subset as a mask; row r holds the bits of r."""
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)


def table(function):
    return np.array([function.evaluate(x) for x in subsets(function.n)])


def worst_violation(function):
    """The largest f(X + i + j) + f(X) - f(X + i) - f(X + j), or zero."""
    values, worst = table(function), 0.0
    for i, j in combinations(2 ** np.arange(function.n), 2):
        x = np.flatnonzero(np.arange(len(values)) & (i | j) == 0)
        worst = max(worst, (values[x | i | j] + values[x] - values[x | i] - values[x | j]).max())
    return worst
