"""Small random pgmpy models, and the truth about them by enumeration over state names."""

from collections import defaultdict
from itertools import combinations, product
from math import prod

from pgmpy.factors.discrete import DiscreteFactor, TabularCPD
from pgmpy.models import DiscreteBayesianNetwork, DiscreteMarkovNetwork

LABELS = ["a", 7, ("b", 1), "two words", 2.5, "=f"]
STATES = [["no", "yes", "maybe"], [2, 0, 1], [(0, 1), (1, 0), ()], [True, False, "unknown"]]


def markov(*factors):
    """From ``(variables, flat potentials)`` over binary variables, or from pgmpy factors."""
    network = DiscreteMarkovNetwork()
    for factor in factors:
        if isinstance(factor, tuple):
            factor = DiscreteFactor(list(factor[0]), [2] * len(factor[0]), factor[1])
        network.add_nodes_from(factor.variables)
        network.add_edges_from(list(combinations(factor.variables, 2)))
        network.add_factors(factor)
    return network


def random_states(rng):
    """Names of mixed types, and some variables with one state."""
    labels = LABELS[: rng.integers(1, len(LABELS) + 1)]
    return {label: STATES[rng.integers(len(STATES))][: rng.integers(1, 4)] for label in labels}


def random_markov(rng, states):
    """With zeros, ties, and factors that each list the states in an order of their own."""
    labels = list(states)
    scopes = [[label] for label in labels]
    scopes += [_some(rng, labels, rng.integers(2, 4)) for _ in range(rng.integers(7))]
    factors = []
    for scope in scopes:
        names = {label: _some(rng, states[label], 3) for label in scope}
        shape = [len(names[label]) for label in scope]
        values = rng.choice([0, 1, 2, 3], shape, p=[0.1, 0.3, 0.3, 0.3])
        factors.append(DiscreteFactor(scope, shape, values, names))
    return markov(*factors)


def random_bayesian(rng, states):
    network, labels = DiscreteBayesianNetwork(), list(states)
    network.add_nodes_from(_some(rng, labels, len(labels)))
    for position, child in enumerate(labels):
        parents = _some(rng, labels[:position], rng.integers(3))
        network.add_edges_from([(parent, child) for parent in parents])
        counts = [len(states[parent]) for parent in parents]
        values = rng.integers(0, 4, (len(states[child]), prod(counts))).astype(float)
        values[0] += values.sum(axis=0) == 0
        names = {label: states[label] for label in [child, *parents]}
        values /= values.sum(axis=0)
        network.add_cpds(TabularCPD(child, len(values), values, parents, counts, names))
    return network


def random_network(rng):
    states = random_states(rng)
    return (random_markov if rng.random() < 0.5 else random_bayesian)(rng, states), states


def random_evidence(rng, states):
    return {v: _some(rng, names, 1)[0] for v, names in states.items() if rng.random() < 0.3}


def factors_of(network):
    return list(network.cpds if hasattr(network, "cpds") else network.factors)


def weight(factors, assignment):
    return prod(
        factor.values[tuple(factor.state_names[v].index(assignment[v]) for v in factor.variables)]
        for factor in factors
    )


def every_assignment(states):
    return [dict(zip(states, names, strict=True)) for names in product(*states.values())]


def marginal(factors, states, asked, evidence):
    """``{joint state of asked: total weight with the evidence}``."""
    totals = defaultdict(float)
    for assignment in every_assignment(states | {v: [state] for v, state in evidence.items()}):
        totals[tuple(assignment[v] for v in asked)] += weight(factors, assignment)
    return totals


def _some(rng, items, count):
    return [items[i] for i in rng.permutation(len(items))[:count]]
