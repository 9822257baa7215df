"""Lists of weighted edges: max-cut graphs, and Biq Mac's sparse QUBO matrices."""

from __future__ import annotations

import numpy as np

from dsinfer.formats.text import Numbers, Text, check_weights, first, outside, variable_limit
from dsinfer.models.energy import Energy, collect
from dsinfer.models.monomials import Block


def read_maxcut(text: Text, *, guessed: bool = False) -> Energy:
    """Minus the weight of the cut. If the format is `guessed`, a loop shows the guess wrong."""
    text = _uncommented(text)
    n, (pairs, weights) = _edges(text)
    if guessed and (t := first(pairs[:, 0] == pairs[:, 1])) is not None:
        raise text.error(
            2 + 3 * t,
            "a diagonal entry suggests a Biq Mac matrix, not a max-cut graph; "
            "give the format, biqmac or maxcut",
        )
    degrees = np.bincount(pairs.ravel(), np.repeat(weights, 2), n).astype(float)
    return collect(n, [Block(pairs, 2 * weights)], linear=-degrees)


def read_biqmac(text: Text) -> Energy:
    """x'Qx, for the symmetric Q of which the file lists one triangle."""
    n, (pairs, weights) = _edges(_uncommented(text))
    return collect(n, [Block(pairs, np.where(pairs[:, 0] == pairs[:, 1], weights, 2 * weights))])


def _uncommented(text: Text) -> Text:
    text = text.without_comments(b"#%")
    return text.substituted(rb"^[ \t]*c\b.*") if b"c" in text.data else text


def _edges(text: Text) -> tuple[int, Block]:
    numbers = Numbers(text)
    n = numbers.take_count("variables", variable_limit(text))
    m = numbers.take_count("edges", variable_limit(text))
    words, lines = numbers.all(), text.line_starts()
    widths = np.diff(lines)
    if widths[0] != 2:
        raise text.error(0, f"expected the header 'n m', found a line of {widths[0]} numbers")
    if (t := first(widths[1:] != 3)) is not None:
        raise text.error(lines[t + 1], f"expected 3 numbers, 'i j weight', found {widths[t + 1]}")
    rows = words.reshape(-1, 3)
    if len(rows) != m:
        cause = "the file ends after" if len(rows) < m else "the file has"
        raise text.error(2 + 3 * m, f"{cause} {len(rows):,} edges, but its header says {m:,}")
    ends = rows[:, :2].ravel()
    if (at := first(outside(ends, 1, n))) is not None:
        raise text.error(
            lines[1 + at // 2], f"vertex {ends[at]:.15g} is out of range: they run from 1 to {n}"
        )
    check_weights(text, lines[1:], rows[:, 2])
    return n, Block(ends.astype(np.int32).reshape(-1, 2) - 1, rows[:, 2])
