"""Restore a blurred, noisy picture.

Undoing a blur by least squares couples each pixel to 24 others, and no such pair is
submodular, so one graph cut cannot do it. Nothing is downloaded.
"""

from __future__ import annotations

import argparse
import struct
import sys
import zlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsinfer.arrays import Floats, Mask
from dsinfer.cli.inputs import seed
from dsinfer.cli.terminal import INTERRUPTED
from dsinfer.formats.atomic import check_writable, replacing
from dsinfer.models.factors import FactorModel
from dsinfer.models.grid import grid_model
from dsinfer.solve import solve

_WORD = """
.................................
....#.......#........##..........
....#...............#............
..###..###..#.###..###..##..#.##.
.#..#.#.....#.#..#..#..#..#.##...
.#..#..##...#.#..#..#..####.#....
.#..#....#..#.#..#..#..#....#....
..###.###...#.#..#..#...###.#....
.................................
"""
_BLUR = 3  # pixels across
_NOISE = 0.1
_SMOOTHING = 0.03  # the cost of two adjacent pixels that differ
_ZOOM = 8  # of the saved picture
# A character shows two pixels: neither, the upper, the lower, both.
_BLOCKS, _ASCII = " \u2580\u2584\u2588", ' ",#'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=seed, default=0, metavar="N", help="for the noise and search"
    )
    parser.add_argument("--output", metavar="FILE.png", help="also save the pictures")


def run(args: argparse.Namespace) -> int:
    if args.output is not None:
        check_writable(args.output)
    truth = np.array([list(row) for row in _WORD.split()]).repeat(2, 0).repeat(2, 1) == "#"
    blurred = _box_blur(np.pad(truth, _BLUR - 1))
    seen = blurred + np.random.default_rng(args.seed).normal(0, _NOISE, blurred.shape)
    inner = seen[_BLUR // 2 : -(_BLUR // 2), _BLUR // 2 : -(_BLUR // 2)]
    print(f"Blurred and noisy, then thresholded: {_errors(inner > 0.5, truth)}")
    print(_drawn(inner > 0.5), flush=True)

    model = _deconvolution(seen)
    result = solve(model, seed=args.seed)
    restored = result.x.astype(bool)
    print(f"Restored: {_errors(restored, truth)}")
    print(_drawn(restored))
    print(
        f"Energy {model(inner > 0.5):.2f} thresholded, {model(truth):.2f} for the original, "
        f"{result.energy:.2f} restored\n({result.status} in {result.seconds:.2f} s)"
    )
    if args.output is not None:
        with replacing(args.output) as file:
            file.write(_png(np.vstack([inner, restored]).repeat(_ZOOM, 0).repeat(_ZOOM, 1)))
    return INTERRUPTED if result.status == "interrupted" else 0


def _box_blur(image: np.ndarray) -> Floats:
    return sliding_window_view(image, (_BLUR, _BLUR)).mean(axis=(2, 3))


def _deconvolution(seen: Floats) -> FactorModel:
    """|blur(x) - seen|^2, expanded, plus a little smoothing."""
    steps = range(1 - _BLUR, _BLUR)
    offsets = np.array(
        [(down, right) for down in steps for right in steps if (down, right) > (0, 0)]
    )
    overlaps = (_BLUR - abs(offsets)).prod(axis=1) / _BLUR**4
    tables = np.multiply.outer(2 * overlaps, [[0, 0], [0, 1]])
    tables[abs(offsets).sum(axis=1) == 1] += _SMOOTHING * (1 - np.eye(2))
    ink = 1 / _BLUR**2 - 2 * _box_blur(seen)
    model = grid_model(np.stack([0 * ink, ink], axis=-1), tables, connectivity=offsets)
    model.constant = float(np.square(seen).sum())
    return model


def _errors(picture: Mask, truth: Mask) -> str:
    return f"{np.count_nonzero(picture != truth)} of {truth.size} pixels wrong"


def _drawn(picture: Mask) -> str:
    try:
        _BLOCKS.encode(getattr(sys.stdout, "encoding", None) or "ascii")
        characters = _BLOCKS
    except (UnicodeError, LookupError):
        characters = _ASCII
    codes = picture[::2] + 2 * picture[1::2]
    return "\n".join("".join(characters[code] for code in row).rstrip() for row in codes)


def _png(ink: Floats) -> bytes:
    """A grey PNG, written here because no imaging library is a dependency."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    rows = np.pad(255 * (1 - ink.clip(0, 1)), ((0, 0), (1, 0)))  # each starts with filter type 0
    header = struct.pack(">IIBBBBB", ink.shape[1], ink.shape[0], 8, 0, 0, 0, 0)
    pixels = zlib.compress(rows.astype(np.uint8).tobytes())
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    )
