"""Choose a Bayesian network classifier's edges by the explaining-away residual (EAR).

Beside the class C, each feature X may have one earlier feature as its parents S. The usual
choice maximises I(X; S | C), the fit to the data. EAR maximises I(X; S | C) - I(X; S), and so
prefers dependence that differs between the classes. Each information is a difference of
entropies, so both are differences of submodular functions of S.
"""

import matplotlib.pyplot as plt
import numpy as np

import dsinfer
from dsinfer.constraints import Cardinality
from dsinfer.functions import ConditionalEntropy, Entropy, Modular

FEATURES, PARENTS, ROWS = 12, 1, 4000
rng = np.random.default_rng(0)


def sample():
    """Each of the later features copies one source, or another that the class inverts."""
    y = rng.integers(0, 2, ROWS)
    X = (rng.random((ROWS, FEATURES)) < 0.45 + 0.1 * y[:, None]).astype(int)
    for i in range(FEATURES // 2, FEATURES):
        source = i - FEATURES // 2
        other = (source + 2) % (FEATURES // 2)
        X[:, i] = np.where(rng.random(ROWS) < 0.62, X[:, source], X[:, other] ^ y)
    return X, y


def choose_parents(X, y, i, ear):
    earlier = X[:, :i]
    g = ConditionalEntropy(earlier, y)
    f = ConditionalEntropy(earlier, 2 * y + X[:, i])  # g - f = I(X; S | C)
    if ear:
        f, g = f + Entropy(earlier), g + ConditionalEntropy(earlier, X[:, i])
    price = Modular(np.full(i, 0.01))  # keeps out edges that only noise supports
    return dsinfer.minimize(f + price, g, method="supsub", constraint=Cardinality(PARENTS)).elements


def accuracy(parents, train, test):
    (X, y), (new_X, new_y) = train, test
    scores = np.zeros((2, ROWS))
    for i, chosen in enumerate(parents):
        counts = np.ones((2,) * (len(chosen) + 2))
        np.add.at(counts, (y, *X[:, chosen].T, X[:, i]), 1)
        table = np.log(counts / counts.sum(axis=-1, keepdims=True))
        scores += table[(slice(None), *new_X[:, chosen].T, new_X[:, i])]
    return (scores.argmax(axis=0) == new_y).mean()


train, test = sample(), sample()
structures = {
    "naive Bayes": [[]] * FEATURES,
    "best fit": [choose_parents(*train, i, ear=False) for i in range(FEATURES)],
    "EAR": [choose_parents(*train, i, ear=True) for i in range(FEATURES)],
}

place = np.array([(i % (FEATURES // 2), -(i // (FEATURES // 2))) for i in range(FEATURES)])
arrow = {"arrowstyle": "->", "shrinkA": 12, "shrinkB": 12}
figure, axes = plt.subplots(1, 3, figsize=(11, 2.8), layout="tight")
for axis, (name, parents) in zip(axes, structures.items(), strict=True):
    title = f"{name}: accuracy {accuracy(parents, train, test):.1%}"
    print(title)
    axis.scatter(*place.T, s=450, color="lightsteelblue")
    for i, chosen in enumerate(parents):
        axis.text(*place[i], str(i), ha="center", va="center")
        for parent in chosen:
            axis.annotate("", place[i], place[parent], arrowprops=arrow)
    axis.set(title=title, xlim=(-0.8, FEATURES // 2 - 0.2), ylim=(-1.3, 0.3), xticks=[], yticks=[])
figure.savefig("classifier_edges.png", dpi=80)
