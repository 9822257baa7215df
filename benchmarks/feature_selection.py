"""Repeat the feature-selection experiments of Iyer and Bilmes (UAI 2012) on one data file.

    python benchmarks/feature_selection.py adult.txt.gz

Each line of the file is a class followed by the 1-based indices of the binary features that are
on, as ``7`` or as LIBSVM's ``7:1``. It prints tables and saves the curves as NAME.png.
"""

import argparse
import gzip
import time
import timeit
from functools import partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from joblib import Memory
from scipy import sparse
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.model_selection import StratifiedKFold
from sklearn.naive_bayes import BernoulliNB, MultinomialNB
from sklearn.svm import LinearSVC

from dsinfer import FeatureSelector

METHODS = {  # the procedures start from the empty set, as in the paper
    "GrF": {"method": "factored_greedy"},
    "GrNF": {"method": "greedy"},
    "SubSup": {"method": "subsup", "init": "empty"},
    "SupSub": {"method": "supsub", "init": "empty"},
    "ModMod": {"method": "modmod", "init": "empty"},
    "default": {},
}
CLASSIFIERS = {
    "SVM": LinearSVC(dual=False),
    "Bernoulli NB": BernoulliNB(),
    "multinomial NB": MultinomialNB(),
}
MEASURES = [*CLASSIFIERS, "objective", "cost", "seconds"]
SHARES = (0.05, 0.10, 0.15, 0.20)
GROUPS, PENALTY = 10, 0.01


def read(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        lines = [line.split() for line in file if line.strip()]
    on = [
        (row, int(index) - 1)
        for row, line in enumerate(lines)
        for index, _, value in (token.partition(":") for token in line[1:])
        if float(value or 1)
    ]
    rows, columns = np.array(on).T
    X = np.zeros((len(lines), columns.max() + 1), bool)
    X[rows, columns] = True
    return X, np.unique([line[0] for line in lines], return_inverse=True)[1]


def cost_models(n):
    """No cost, and the paper's sum over random groups of the square root of random costs."""
    rng = np.random.default_rng(0)
    groups, costs = rng.permutation(n) % GROUPS, rng.uniform(0.1, 1, n)
    shared = {"cost": "sqrt", "groups": groups, "costs": costs, "penalty": PENALTY}
    return {"no costs": {}, "group costs": shared}


def accuracies(X, y, train, test):
    """In per cent. Equal training rows are fitted once, with their count as a weight."""
    packed = np.column_stack([np.packbits(X[train], axis=1), y[train]]).astype(np.uint16, order="C")
    rows = packed.view(f"V{packed[0].nbytes}").ravel()
    _, first, counts = np.unique(rows, return_index=True, return_counts=True)
    fitted = (c.fit(X[train[first]], y[train[first]], counts) for c in CLASSIFIERS.values())
    return [100 * classifier.score(X[test], y[test]) for classifier in fitted]


def compare(X, y, train, test, seen, options):
    return [trial(X, y, train, test, seen, options | method) for method in METHODS.values()]


def trial(X, y, train, test, seen, options):
    """Select on the `seen` training rows, then train on all of them."""
    began = time.perf_counter()
    selector = FeatureSelector(**options).fit(X[seen], y[seen])
    seconds = time.perf_counter() - began
    scores = accuracies(X[:, selector.support_], y, train, test)
    return [*scores, selector.objective_, selector.cost_, seconds]


def report(costs, sizes, results):
    """`results` has the axes fold, size, method, measure."""
    for measure, values in zip(MEASURES, np.moveaxis(results, -1, 0), strict=True):
        digits = 4 if measure == "objective" else 2
        print(f"\n{costs}: {measure}, mean over folds\n")
        print("| features | " + " | ".join(METHODS) + " |\n" + "| --- " * (len(METHODS) + 1) + "|")
        for size, row in zip(
            [*sizes, "all sizes"], [*values.mean(0), values.mean((0, 1))], strict=True
        ):
            print(f"| {size} | " + " | ".join(f"{value:.{digits}f}" for value in row) + " |")
        lead = (values - values[..., [list(METHODS).index("GrNF")]]).mean(axis=1)
        errors = lead.std(axis=0, ddof=1) / np.sqrt(len(lead))
        print(
            "| standard error against GrNF | "
            + " | ".join(f"{e:.{digits}f}" for e in errors)
            + " |"
        )


def draw(axes, costs, sizes, results):
    means = results.mean(axis=0)
    for column, (axis, classifier) in enumerate(zip(axes, CLASSIFIERS, strict=True)):
        for k, method in enumerate(METHODS):
            spent = sizes if costs == "no costs" else means[:, k, MEASURES.index("cost")]
            style = "o--" if method.startswith("Gr") else "s-"
            axis.plot(spent, means[:, k, column], style, label=method, markersize=4)
        axis.set(
            title=f"{classifier}, {costs}", xlabel="features" if costs == "no costs" else "cost"
        )
    axes[0].set_ylabel("accuracy, %")


def time_against_scores(X, y):
    """On all rows, and sparse, which is where scikit-learn is quickest."""
    X = sparse.csr_array(X, dtype=float)
    for selector in FeatureSelector(10), SelectKBest(mutual_info_classif, k=10):
        seconds = min(timeit.repeat(partial(selector.fit, X, y), number=1, repeat=2))
        print(f"{type(selector).__name__} picks 10 features in {seconds:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--folds", type=int, default=10)
    parser.add_argument("--rows", type=int, help="select on a sample of this many training rows")
    parser.add_argument("--cache", help="a folder for finished trials, so that a run can resume")
    arguments = parser.parse_args()
    X, y = read(arguments.data)
    name, n = arguments.data.name.split(".")[0], X.shape[1]
    sizes, models = [max(1, round(share * n)) for share in SHARES], cost_models(n)
    memory = Memory(arguments.cache, verbose=0)
    FeatureSelector(1, "supsub").fit(X[:50], y[:50])  # loads the kernels before anything is timed

    everything, results = [], []
    folds = StratifiedKFold(arguments.folds, shuffle=True, random_state=0).split(X, y)
    for fold, (train, test) in enumerate(folds):
        seen = np.random.default_rng(fold).permutation(train)[: arguments.rows]
        everything.append(memory.cache(accuracies)(X, y, train, test))
        for costs, size in product(models.values(), sizes):
            options = {"n_features": size, **costs}
            results.append(memory.cache(compare)(X, y, train, test, seen, options))
    results = np.reshape(results, (-1, len(models), len(sizes), len(METHODS), len(MEASURES)))

    scores = zip(CLASSIFIERS, np.mean(everything, axis=0), strict=True)
    print(f"{name}, all {n} features: " + ", ".join(f"{c} {a:.1f}%" for c, a in scores))
    time_against_scores(X, y)
    figure, axes = plt.subplots(len(models), len(CLASSIFIERS), figsize=(11, 6.5), layout="tight")
    for k, costs in enumerate(models):
        report(costs, sizes, results[:, k])
        draw(axes[k], costs, sizes, results[:, k])
    axes[0, 0].legend()
    figure.suptitle(name, parse_math=False)
    figure.savefig(f"{name}.png", dpi=80)


if __name__ == "__main__":
    main()
