"""Reading model files."""

import gzip
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from dsinfer.errors import ModelError
from dsinfer.models.convert import add_clauses
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel


def read(source: str | Path) -> Energy | FactorModel:
    """The model in a UAI, max-cut, Biq Mac, OPB or WCNF file."""
    path = Path(source)
    data = path.read_bytes()
    if path.suffix == ".gz":
        data, path = gzip.decompress(data), path.with_suffix("")
    text = data.decode()
    if path.suffix in (".mc", ".sparse"):
        return _triples(text, path.suffix == ".mc")
    return {".uai": _uai, ".opb": _opb, ".wcnf": _wcnf}[path.suffix](text)


def _uai(text: str) -> FactorModel:
    numbers = np.array(text.split()[1:], float)
    n = int(numbers[0])
    model = FactorModel(numbers[1 : n + 1])
    at, scopes, groups = n + 2, [], defaultdict(list)
    for _ in range(int(numbers[n + 1])):
        scopes.append(numbers[at + 1 : at + 1 + int(numbers[at])].astype(int))
        at += 1 + int(numbers[at])
    for scope in scopes:
        table = numbers[at + 1 : at + 1 + int(numbers[at])]
        groups[tuple(model.cardinalities[scope])].append((scope, table))
        at += 1 + len(table)
    for shape, factors in groups.items():
        members, tables = zip(*factors, strict=True)
        with np.errstate(divide="ignore"):
            model.add_factors(members, -np.log(tables).reshape(-1, *shape))
    return model


def _triples(text: str, cut: bool) -> Energy:
    numbers = np.array(text.split(), float)
    rows = numbers[2:].reshape(-1, 3)
    pairs, w = rows[:, :2] - 1, rows[:, 2]
    if cut:
        blocks = [(pairs, 2 * w), (pairs[:, :1], -w), (pairs[:, 1:], -w)]
    else:
        blocks = [(pairs, np.where(pairs[:, 0] == pairs[:, 1], w, 2 * w))]
    return Energy.from_arrays(int(numbers[0]), blocks)


def _opb(text: str) -> Energy:
    body = " ".join(line for line in text.splitlines() if not line.startswith("*"))
    objective, rest = body.split(";", 1)
    if rest.strip():
        raise ModelError("OPB constraints are not supported")
    sense, objective = objective.split(":")
    terms: list[tuple[float, list[str]]] = []
    for word in objective.split():
        if "x" in word:
            terms[-1][1].append(word)
        else:
            terms.append((float(word) * (-1 if sense.strip() == "max" else 1), []))
    n, blocks = 0, []
    for weight, literals in terms:
        indices = [int(word.lstrip("~x")) - 1 for word in literals]
        n = max(n, max(indices, default=-1) + 1)
        for kept in product(*[(0, 1) if word[0] == "~" else (1,) for word in literals]):
            signs = sum(k for k, word in zip(kept, literals, strict=True) if word[0] == "~")
            scope = [v for v, k in zip(indices, kept, strict=True) if k]
            blocks.append(([scope], [weight * (-1) ** signs]))
    return Energy.from_arrays(n, blocks)


def _wcnf(text: str) -> FactorModel:
    top, n, by_length = np.inf, 0, defaultdict(list)
    for words in map(str.split, text.splitlines()):
        if words and words[0] == "p":
            n, top = int(words[2]), float(words[4]) if len(words) > 4 else np.inf
        elif words and words[0] != "c":
            cost = np.inf if words[0] == "h" or float(words[0]) >= top else float(words[0])
            literals = [int(word) for word in words[1:-1]]
            n = max([n, *map(abs, literals)])
            by_length[len(literals)].append((literals, cost))
    model = FactorModel(np.full(n, 2))
    for clauses in by_length.values():
        signed, costs = map(np.array, zip(*clauses, strict=True))
        add_clauses(model, abs(signed) - 1, signed < 0, costs)
    return model
