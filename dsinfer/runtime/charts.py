"""Values against time. Importing this module needs matplotlib, which is an extra."""

from __future__ import annotations

import math
from collections.abc import Sequence
from os import PathLike
from statistics import median
from typing import Any

try:
    from matplotlib.figure import Figure
except ImportError:
    raise ImportError("a plot needs matplotlib: pip install matplotlib") from None

from dsinfer.errors import ModelError

History = Sequence[tuple[float, float]]  # (seconds, value) at each change

_REACH = 5  # times the usual distance from the final energy: what is further is out of view
_LONG_RUN = 30  # times the wait for the first gain: beyond it, time is logarithmic


def time_axes(ax: Any, title: str) -> Any:
    """`ax`, or the axes of a new figure, with seconds along the bottom."""
    if ax is None:
        ax = Figure(figsize=(8.5, 4.6), layout="constrained").subplots()
    elif not hasattr(ax, "set_xlabel"):
        raise ModelError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    ax.set_title(title, parse_math=False)
    ax.set_xlabel("seconds")
    ax.grid(alpha=0.25)
    return ax


def saved(figure: Any, path: Any) -> Any:
    """The figure, after writing it to `path` if that is not None."""
    if isinstance(path, str | PathLike) or hasattr(path, "write"):
        figure.savefig(path)
    elif path is not None:
        raise ModelError(f"path must be the name of a file, not {type(path).__name__}")
    return figure


def draw_history(ax: Any, history: History, **style: Any) -> None:
    """Each value holds until the next, and the last is marked."""
    ax.step(*zip(*history, strict=True), where="post", markevery=[-1], **style)


def draw_closing_gap(ax: Any, energies: History, bounds: History) -> None:
    """The energy and the bound of one run. Each history ends with its final value."""
    energies, bounds = (
        [point for point in history if math.isfinite(point[1])] for history in (energies, bounds)
    )
    ax.set_ylabel("energy")
    if not energies:
        ax.text(0.5, 0.9, "no possible assignment was found", ha="center", transform=ax.transAxes)
    else:
        draw_history(ax, energies, label=f"energy, {energies[-1][1]:.10g}", marker="o")
    if bounds:
        label = f"lower bound, {bounds[-1][1]:.10g}"
        draw_history(ax, bounds, label=label, marker="^", linestyle="--")
    if energies:
        _zoom(ax, [value for _, value in energies], [value for _, value in bounds])
    if len(energies) > 2 and 0 < _LONG_RUN * (first_gain := energies[1][0]) < energies[-1][0]:
        ax.set_xscale("symlog", linthresh=10.0 ** math.floor(math.log10(first_gain)), linscale=0.4)
        ax.set_xlim(right=1.3 * energies[-1][0])
    if energies or bounds:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", useOffset=False)


def _zoom(ax: Any, energies: list[float], bounds: list[float]) -> None:
    """A start or a first bound is often so far off that it would flatten all the rest."""
    final = energies[-1]
    distances = [abs(value - final) for value in energies[1:] + bounds if value != final]
    if distances:
        reach = _REACH * max(median(distances), final - bounds[-1] if bounds else 0.0)
        low, high = max(min([final, *bounds]), final - reach), min(energies[0], final + reach)
        if low < high:
            ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
