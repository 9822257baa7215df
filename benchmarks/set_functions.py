"""How often each method of `minimize` finds the optimum of a random problem of 12 elements."""

import argparse
from itertools import product

import numpy as np

import dsinfer
from dsinfer import functions as fn

N = 12
METHODS = ("subsup", "supsub", "modmod", "auto")


def draw(rng):
    factor = rng.normal(size=(N, 3))
    kinds = [
        fn.Cut(rng.integers(0, N, (2 * N, 2)), rng.random(2 * N), N),
        fn.ConcaveOfModular(4 * rng.random(N), groups=rng.integers(0, 3, N)),
        fn.Coverage(rng.random((N, 2 * N)) < 0.25, rng.random(2 * N)),
        fn.FacilityLocation(rng.random((N, N)) ** 2),
        fn.LogDeterminant(factor @ factor.T + 0.5 * np.eye(N)),
    ]
    return kinds[rng.integers(len(kinds))] + kinds[rng.integers(len(kinds))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100), metavar=("FIRST", "END"))
    seeds = range(*parser.parse_args().seeds)
    sets = np.array(list(product([False, True], repeat=N)))
    found = dict.fromkeys(METHODS, 0)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        f, g, half = draw(rng), draw(rng), rng.random(N) < 0.5
        # Gains that about cancel keep the optimum away from the empty and the full set.
        f += fn.Modular(g.gains(half) - f.gains(~half) + rng.normal(0, 0.3, N))
        least = min(f.evaluate(x) - g.evaluate(x) for x in sets)
        for method in METHODS:
            found[method] += dsinfer.minimize(f, g, method=method).energy <= least + 1e-9
    for method, count in found.items():
        print(f"{method}: {count} of {len(seeds)}")


if __name__ == "__main__":
    main()
