"""The truth about small set functions, by enumeration."""

from itertools import combinations

import numpy as np
from scipy.stats import entropy

from dsinfer import functions as fn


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


# Each of these draws a function of n elements, and returns it with its plain definition.


def modular(rng, n):
    weights = rng.normal(size=n)
    return fn.Modular(weights), lambda x: weights @ x


def cut(rng, n):
    edges, weights, directed = rng.integers(0, n, (2 * n, 2)), rng.random(2 * n), rng.random() < 0.5
    leaves = np.greater if directed else np.not_equal
    return fn.Cut(edges, weights, n, directed), lambda x: weights @ leaves(*x[edges.T])


def concave(rng, n):
    weights, groups = rng.random(n) * rng.integers(0, 4, n), rng.integers(0, 3, n)
    name, shape = [("sqrt", np.sqrt), ("log1p", np.log1p), (np.tanh, np.tanh)][rng.integers(3)]
    function = fn.ConcaveOfModular(weights, name, groups)
    return function, lambda x: sum(shape(weights[x & (groups == k)].sum()) for k in range(3))


def coverage(rng, n):
    covers, weights = rng.random((n, 2 * n)) < 0.25, rng.random(2 * n)
    return fn.Coverage(covers, weights), lambda x: weights @ covers[x].any(axis=0)


def facility(rng, n):
    similarity = rng.integers(0, 9, (n, 6)) ** 2 / 64
    return fn.FacilityLocation(similarity), lambda x: (similarity.T * x).max(axis=1).sum()


def log_determinant(rng, n):
    factor = rng.normal(size=(n, 3))
    matrix = factor @ factor.T + 0.5 * np.eye(n)
    return fn.LogDeterminant(matrix), lambda x: np.linalg.slogdet(matrix[np.ix_(x, x)])[1]


def conditional_entropy(data, classes, smoothing, x):
    patterns = np.unique(data @ (x * 5 ** np.arange(len(x))), return_inverse=True)[1]
    labels = np.unique(classes, return_inverse=True)[1]
    counts = np.full((patterns.max() + 1, labels.max() + 1), float(smoothing))
    np.add.at(counts, (patterns, labels), 1)
    return entropy(counts.ravel()) - entropy(counts.sum(axis=0))


def plain_entropy(rng, n):
    data = rng.integers(0, rng.integers(1, 5, n), (rng.integers(1, 30), n))
    return fn.Entropy(data), lambda x: conditional_entropy(data, np.zeros(len(data)), 0, x)


def entropy_given_class(rng, n, smoothing=0.0):
    data, classes = rng.integers(0, rng.integers(1, 5, n), (30, n)), rng.integers(0, 3, 30)
    function = fn.ConditionalEntropy(data, classes, smoothing)
    return function, lambda x: conditional_entropy(data, classes, smoothing, x)


def callable_(rng, n):
    definition = facility(rng, n)[1]
    return fn.Function(definition, n), definition


def mixture(rng, n):
    (f, plain_f), (g, plain_g) = cut(rng, n), coverage(rng, n)
    return 2 * (f + 1) + g * 0.5, lambda x: 2 * (plain_f(x) + 1) + plain_g(x) * 0.5


KINDS = {
    "modular": modular,
    "cut": cut,
    "concave": concave,
    "coverage": coverage,
    "facility": facility,
    "log_determinant": log_determinant,
    "entropy": plain_entropy,
    "conditional": entropy_given_class,
    "smoothed": lambda rng, n: entropy_given_class(rng, n, 0.7),
    "callable": callable_,
    "mixture": mixture,
}


def random_function(rng, n):
    """A submodular function of any kind."""
    return KINDS[rng.choice([kind for kind in KINDS if kind != "smoothed"])](rng, n)[0]


def random_pair(rng, n):
    """Two submodular functions whose gains balance, so that the minimum is seldom trivial."""
    f, g = (random_function(rng, n) + random_function(rng, n) for _ in range(2))
    half = rng.random(n) < 0.5
    return f + fn.Modular(g.gains(half) - f.gains(~half) + rng.normal(0, 0.3, n)), g
