"""Everything that is settled exactly before a search starts."""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Indices
from dsinfer.bounds.roof import has_roof, roof_dual, termwise_bound
from dsinfer.models.energy import Energy
from dsinfer.models.variables import FREE
from dsinfer.run import Run
from dsinfer.search.binary.contraction import clusters
from dsinfer.search.binary.penalties import with_least_penalties
from dsinfer.search.binary.reductions import reduced
from dsinfer.search.evidence import conditioned
from dsinfer.search.views import as_factors
from dsinfer.submodular.mincut import is_cut, minimize_by_cut

# A cut cannot be interrupted, so it starts only if this estimate of its time fits the share.
_ROOF_SECONDS_PER_ENTRY = 1.5e-6
_ROOF_SHARE = 0.15
_SMALL_COMPONENT = 16


def presolved(run: Run[Energy]) -> Run[Energy]:
    """The run on what is left. If nothing is, or one cut solves it, it comes back proved."""
    for stage in (_reduced, _with_roof, _without_small_components):
        if _solve_if_submodular(run) or run.over:
            return run
        run = stage(run)
    _solve_if_submodular(run)
    return run


def _solve_if_submodular(run: Run[Energy]) -> bool:
    if not is_cut(run.model) or run.over:
        return False
    run.offer(minimize_by_cut(run.model.linear, run.model.blocks))
    run.prove()
    return True


def _reduced(run: Run[Energy]) -> Run[Energy]:
    energy, lift, project = reduced(run.model, run.clock.share(0.2))
    run = run.narrowed(with_least_penalties(energy), project(run.x), lift)
    run.raise_bound(termwise_bound(run.model))
    return run


def _with_roof(run: Run[Energy]) -> Run[Energy]:
    seconds = _ROOF_SECONDS_PER_ENTRY * run.model.size
    if not has_roof(run.model) or seconds > _ROOF_SHARE * run.clock.remaining:
        return run
    bound, persistent = roof_dual(run.model)
    run.raise_bound(bound)
    return _fixed(run, persistent)


def _without_small_components(run: Run[Energy]) -> Run[Energy]:
    roots = clusters(run.model, np.zeros(run.model.n, np.uint16))
    small = np.bincount(roots)[roots] <= _SMALL_COMPONENT
    if not small.any():
        return run
    from dsinfer.exact.elimination import eliminate_if_cheap

    apart = run.model.given(np.where(small, np.int32(FREE), np.int32(0)))
    part = Run(apart, run.x[small], run.clock.share(0.2), run.rng)
    if not eliminate_if_cheap(as_factors(part), apart.n << _SMALL_COMPONENT):
        return run
    states = np.full(run.model.n, FREE, np.int32)
    states[small] = part.x
    return _fixed(run, states)


def _fixed(run: Run[Energy], states: Indices) -> Run[Energy]:
    if (states == FREE).all():
        return run
    rest = conditioned(run, states)
    rest.raise_bound(run.lower_bound)
    return _reduced(rest)
