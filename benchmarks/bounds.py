"""How far below the best energy the lower bound ends: a table in docs/benchmarks.md."""

import argparse
from functools import partial

import problems

import dsinfer
from dsinfer.comparison.contest import warmed_up

MODELS = {
    "spin glass, 40 x 40": partial(problems.spin_glass, side=40),
    "spin glass, 150 x 150": problems.spin_glass,
    "lattice of 5 states, 30 x 30": problems.multi_state,
    "max-cut on a random graph": problems.max_cut,
    "pedigree": problems.pedigree,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--time-limit", type=float, default=3.0, metavar="S", help="default: 3")
seconds = parser.parse_args().time_limit
print("| model | best energy | gap to the bound of `trws` | to that of `auto` |")
print("| --- | ---: | ---: | ---: |")
for name, make in MODELS.items():
    solve = partial(dsinfer.solve, make(), progress=False)
    trws, auto = (warmed_up(partial(solve, method), seconds) for method in ("trws", "auto"))
    print(
        f"| {name} | {auto.energy:,.1f} | {auto.energy - trws.lower_bound:,.1f} | {auto.gap:,.1f} |"
    )
