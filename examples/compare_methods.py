"""Every method on one spin glass, under the same time limit. Saves compare.png."""

import numpy as np

import dsinfer

SIDE = 60
rng = np.random.default_rng(0)
fields = rng.normal(0, 0.3, (SIDE, SIDE, 2))
couplings = list(rng.normal(size=(2, SIDE, SIDE)))  # one for each direction, of either sign
glass = dsinfer.grid_model(fields, 1.0, weights=couplings)

comparison = dsinfer.compare(glass, time_limit=0.3)
print(comparison)
comparison.plot("compare.png", title=f"A {SIDE} x {SIDE} spin glass")
