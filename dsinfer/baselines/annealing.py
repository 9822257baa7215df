"""Simulated annealing by changes of one variable: the search's own annealers, on their own."""

from __future__ import annotations

from typing import Any

from dsinfer.run import Run
from dsinfer.search.views import as_energy


def annealing(run: Run[Any]) -> None:
    """Cool slowly enough to use the time limit or, without one, as suits the model's size."""
    if binary := as_energy(run):
        from dsinfer.search.binary import anneal as flips

        flips.anneal_run(binary)
    else:
        from dsinfer.search.multistate import anneal

        anneal.anneal_run(run)
