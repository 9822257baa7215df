"""ModMod that does not stall.

A modular upper bound that is tight at X is at least the energy one flip away, so no split gets
ModMod out of a one-flip minimum. Here each step is therefore taken on the sign split with a
fresh random modular term added to f. The term fades to nothing, a plain descent follows, and
the result is fused with the best so far.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from dsinfer.arrays import Floats, Mask
from dsinfer.descent.loop import descend
from dsinfer.descent.steps import Setting, modmod_step
from dsinfer.models.energy import Energy
from dsinfer.run import Run
from dsinfer.search.binary.contraction import differing_components
from dsinfer.search.binary.temperatures import cooling, typical_cost
from dsinfer.submodular.polynomial import Polynomial
from dsinfer.submodular.splits import Split, sign_split

_HOT = np.array([0.4])
_FIRST_STEPS, _MOST_STEPS = 40, 160  # tilted, in a round; they double, further with a time limit
_SETTLING_STEPS = 5  # plain steps before the typical flip's cost is read
_PATIENCE = 3  # rounds


def iterate_modmod(run: Run[Energy]) -> None:
    energy, split, setting = run.model, sign_split(run.model), Setting(run.rng, run.clock)
    for x in islice(descend(split, run.x, modmod_step, setting), _SETTLING_STEPS):
        run.offer(x)
    unit, steps, idle = typical_cost(split.gains(run.x)), _FIRST_STEPS, 0
    while not run.over and idle < _PATIENCE and (run.clock.limited or steps <= _MOST_STEPS):
        before, x = run.energy, run.x
        for temperatures in cooling(_HOT, steps, 10 * energy.size, run.clock.share(0.7)):
            for temperature in unit * temperatures.ravel():
                tilt = run.rng.logistic(0, temperature, energy.n)
                x = modmod_step(_tilted(split, tilt), x, setting)
        best = run.x
        run.offer(x)
        for lower in descend(split, x, modmod_step, setting):
            run.offer(x := lower)
        if not run.over:
            run.offer(better_sides(energy, best, x))
        steps, idle = 2 * steps, 0 if run.energy < before else idle + 1
    settle(run, split)


def settle(run: Run[Energy], split: Split | None = None) -> None:
    """Plain ModMod from the best so far, to a one-flip minimum."""
    if not run.over:
        setting = Setting(run.rng, run.clock)
        for x in descend(split or sign_split(run.model), run.x, modmod_step, setting):
            run.offer(x)


def better_sides(energy: Energy, x: Mask, y: Mask) -> Mask:
    """Where x and y differ falls into components, and the energy is modular over those."""
    components = differing_components(energy, x, y)
    return components.lift(components.apply(energy).linear < 0)


def _tilted(split: Split, tilt: Floats) -> Split:
    assert isinstance(split.f, Polynomial)
    f = Polynomial(replace(split.f.energy, linear=split.f.energy.linear + tilt))
    f.last_gains = split.f.last_gains + tilt  # saves a pass
    return Split(f, split.g)
