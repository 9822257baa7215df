"""Weighted MaxSAT, with a ``p wcnf`` header or in the newer form that marks hard clauses ``h``."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from dsinfer.formats.literals import as_factor_model, by_length
from dsinfer.formats.text import (
    Numbers,
    Text,
    check_weights,
    first,
    outside,
    quoted,
    variable_limit,
)
from dsinfer.models.factors import FactorModel


class _Header(NamedTuple):
    variables: int
    clauses: int
    top: float  # the weight from which a clause is hard


def read_wcnf(text: Text) -> FactorModel:
    """The weight of the soft clauses that fail; +inf if a hard one does."""
    limit = variable_limit(text)
    header, text = _split_header(text.substituted(rb"^[ \t]*c.*"), limit)
    text = text.substituted(rb"^[ \t]*h(?=\s)", b"inf")
    words, lines = Numbers(text).all(), text.line_starts()
    heads, tails = lines[:-1], lines[1:] - 1
    if (t := first((words[tails] != 0) | (heads == tails))) is not None:
        raise text.error(heads[t], "a clause must be a weight, its literals and a 0, on one line")
    if header and len(heads) != header.clauses:
        cause = "the file ends after" if len(heads) < header.clauses else "the file has"
        raise text.error(
            lines[min(header.clauses, len(heads))],
            f"{cause} {len(heads):,} clauses, but its header says {header.clauses:,}",
        )
    if not header and not len(heads):
        raise text.error_at_end("the file ends before any header or clause")

    weights = words[heads]
    if (t := first(weights < 0)) is not None:
        raise text.error(heads[t], f"the weight {weights[t]:.15g} is negative")
    hard = weights >= (header.top if header else np.inf)
    check_weights(text, heads, np.where(hard, 0, weights))

    places = np.delete(np.arange(len(words)), np.concatenate([heads, tails]))
    literals, most = words[places], header.variables if header else limit
    if (at := first(outside(np.abs(literals), 1, most))) is not None:
        raise text.error(
            places[at],
            f"the literal {literals[at]:.15g} is out of range: variables run from 1 to "
            f"{'' if header else 'the limit of '}{most:,}",
        )
    owners = np.repeat(np.arange(len(heads)), tails - heads - 1)
    violations = by_length(
        owners, np.abs(literals) - 1, literals < 0, np.where(hard, np.inf, weights)
    )
    return as_factor_model(most if header else int(np.abs(literals).max(initial=0)), violations)


def _split_header(text: Text, limit: int) -> tuple[_Header | None, Text]:
    line = re.match(rb"\s*(p.*)", text.data)
    if not line:
        return None, text
    fields = re.fullmatch(rb"p\s+wcnf((?:\s+\S+){2,3})\s*", line[1])
    if not fields:
        raise text.error(0, f"expected 'p wcnf variables clauses [top]', found {quoted(line[1])}")
    numbers = Numbers(text.part(line.start(1) + fields.start(1), line.end()))
    n, m = numbers.take_count("variables", limit), numbers.take_count("clauses", limit)
    top = numbers.all().min(initial=np.inf)
    if not top > 0:
        raise text.error(0, f"the top weight must be positive, not {top:.15g}")
    return _Header(n, m, top), text.part(line.end())
