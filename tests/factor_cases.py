"""Kinds of factor model that the tests of messages and of moves share."""

import numpy as np
from hypothesis import strategies as st
from oracle import seeds

import dsinfer
from dsinfer.models.factors import ClauseGroup


def with_clauses(rng, n=7):
    model = dsinfer.FactorModel([2] * n)
    model.add_factors(np.arange(n)[:, None], rng.normal(size=(n, 2)))
    for length in rng.integers(1, n + 1, 14):
        cost = np.inf if rng.random() < 0.3 else rng.exponential(2)
        scope = rng.permutation(n)[None, :length].astype(np.int32)
        model.clauses.append(ClauseGroup(scope, rng.random((1, length)) < 0.5, np.array([cost])))
    return model


def built_by(*builders):
    return st.builds(
        lambda build, seed: build(np.random.default_rng(seed)), st.sampled_from(builders), seeds
    )
