"""Iterated conditional modes (Besag 1986): each variable in turn takes its best state."""

from __future__ import annotations

from typing import Any

from dsinfer.run import Run
from dsinfer.search.views import as_energy


def icm(run: Run[Any]) -> None:
    """Descend from the start until no one variable can lower the energy."""
    if binary := as_energy(run):
        from dsinfer.search.binary import anneal as flips

        binary.offer(flips.icm(binary.model, binary.x, run.clock))
    else:
        from dsinfer.search.multistate.anneal import icm_run

        icm_run(run)
