"""Cutting a model whose terms are local into overlapping tiles."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsinfer.arrays import Floats, Indices, Mask, Offsets
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel
from dsinfer.models.variables import FREE

# In reaches, the distance that a term spans:
_OVERLAP = 6  # how far a tile goes beyond its core
_SEAM = 10  # how far to each side of a cut is solved again
_THINNEST = 60  # below this, overlaps and seams would be most of a tile
_SAMPLE = 1 << 14  # terms of each group


class Layout(NamedTuple):
    """Where variables lie: their flat positions in an array of some shape."""

    positions: Offsets
    shape: tuple[int, ...]

    def along(self, axis: int) -> Offsets:
        return self.positions // int(np.prod(self.shape[axis + 1 :])) % self.shape[axis]

    def where(self, keep: NDArray[Any]) -> Layout:
        return Layout(self.positions[keep], self.shape)


class Tile(NamedTuple):
    """The model over some variables, with all others held where they are."""

    model: Any
    variables: Offsets
    core: Mask  # those whose new states count: the cores of all tiles cover the model once


class Tiling:
    """Halves a model again and again, so that cutting costs size times log(tiles)."""

    def __init__(self, model: Energy | FactorModel, layout: Layout) -> None:
        self._model, self._layout = model, layout
        spans = _spans(model, layout)
        self._reach = np.maximum(np.quantile(spans, 0.95, axis=1), 1)
        self.seams = np.zeros(model.n, bool)  # filled in as tiles are made
        self.capacity = 1  # the most tiles that are worth making
        for axis, reach in enumerate(self._reach):
            place = layout.along(axis)
            self.capacity *= max(1, int(np.ptp(place) / (_THINNEST * reach)))
            if spans[axis].max() > np.ptp(place) / 2:  # the ends wrap around
                self.seams |= np.minimum(place - place.min(), place.max() - place) < _SEAM * reach

    def tiles(self, x: NDArray[Any], count: int) -> Iterator[Tile]:
        n = self._model.n
        return self._cut(Tile(self._model, np.arange(n), np.ones(n, bool)), x, count)

    def _cut(self, tile: Tile, x: NDArray[Any], count: int) -> Iterator[Tile]:
        if count == 1 or not tile.core.any():
            yield tile
            return
        layout = self._layout.where(tile.variables)
        places = [layout.along(axis) / reach for axis, reach in enumerate(self._reach)]
        place = max(places, key=np.ptp)
        half = count // 2
        offset = place - np.quantile(place[tile.core], half / count)
        self.seams[tile.variables[np.abs(offset) < _SEAM]] = True
        sides = [
            (offset < 0, offset < _OVERLAP, half),
            (offset >= 0, offset >= -_OVERLAP, count - half),
        ]
        for side, free, share in sides:
            model = tile.model.given(holding(x[tile.variables], free))
            yield from self._cut(
                Tile(model, tile.variables[free], (tile.core & side)[free]), x, share
            )


def holding(x: NDArray[Any], free: Mask) -> Indices:
    """Evidence that holds all but the `free` variables at `x`."""
    return np.where(free, np.int32(FREE), x)


def entries(model: Energy | FactorModel) -> int:
    """The size of a model, as the numbers that one sweep over it reads."""
    if isinstance(model, Energy):
        return model.size
    return int(model.cardinalities.sum()) + sum(scopes.size for scopes in _scopes(model))


def _scopes(model: Energy | FactorModel) -> list[Indices]:
    groups = model.blocks if isinstance(model, Energy) else [*model.groups, *model.clauses]
    return [group[0] for group in groups if group[0].shape[1] > 1]


def _spans(model: Energy | FactorModel, layout: Layout) -> Floats:
    """For each axis, how far each of a sample of the terms reaches along it."""
    axes = range(len(layout.shape))
    spans = [np.zeros((len(axes), 1))]
    for scopes in _scopes(model):
        sample = scopes[
            np.random.default_rng(0).integers(0, len(scopes), min(len(scopes), _SAMPLE))
        ]
        spans.append(np.array([np.ptp(layout.where(sample).along(axis), axis=1) for axis in axes]))
    return np.hstack(spans)
