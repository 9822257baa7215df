"""BIF and XMLBIF, read by pgmpy.

Its readers skip what they cannot match and fill missing rows with zeros, so a damaged file
is caught here, before and after.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from dsinfer.errors import ModelError
from dsinfer.models.factors import FactorModel
from dsinfer.models.networks import model_of, tables_of

_SUM_TOLERANCE = 0.011  # pgmpy's own is 0.01
_QUOTE_OR_COMMENT = re.compile(r'("[^"\n]*")|/\*.*?(?:\*/|\Z)|//[^\n]*', re.DOTALL)
_PROPERTY = re.compile(r"(?<=[{;])\s*property\s[^;{}]*(?:\{[^;{}]*\}[^;{}]*)*;")
_VARIABLE = re.compile(r"\bvariable\s([^{};]+)\{\s*type\s+\w+\s*\[\s*(\d+)\s*\]\s*\{([^{}]*)\}")
_PROBABILITY = re.compile(r"\bprobability\s*\(([^(){}]*)\)\s*\{([^{}]*)\}")


def read_bif(text: str) -> FactorModel:
    """The Bayesian network in the text of a BIF file."""
    text = _QUOTE_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    text = _PROPERTY.sub(lambda found: "\n" * found[0].count("\n"), text.replace('"', " "))
    _check_blocks(text)
    from pgmpy.readwrite import BIFReader

    # pgmpy finds the end of a block only where a line feed follows the brace.
    text = re.sub(r"\}(?!\s*;)", "}\n", text.replace("\r", ""))
    return _converted(lambda: BIFReader(string=text).get_model(), "BIF")


def read_xmlbif(text: str) -> FactorModel:
    """The Bayesian network in the text of an XMLBIF file."""
    if "<!ENTITY" in text:
        raise ModelError("XML entities are not supported")
    if "<NETWORK" not in text:
        raise ModelError("not an XMLBIF file: it has no NETWORK element")
    from pgmpy.readwrite import XMLBIFReader

    def network() -> Any:
        # The text is decoded already, so the encoding that it declares no longer holds.
        reader = XMLBIFReader(string=re.sub(r"\A\s*<\?xml[^>]*>", "", text))
        reader.variable_property = {}  # pgmpy fails on a property that is not name = value
        return reader.get_model()

    return _converted(network, "XMLBIF")


def _check_blocks(text: str) -> None:
    """Refuse a BIF text that is cut short, or whose tables do not match its declarations."""

    def error(position: int, cause: str) -> ModelError:
        line = text.count("\n", 0, position) + 1
        return ModelError(f"line {line}: {cause}")

    counts, without_table = {}, {}
    for found in _VARIABLE.finditer(text):
        name, states = found[1].strip(), _items(found[3])
        if found[2].lstrip("0") != str(len(states)):
            raise error(found.start(), f"{name!r} declares {found[2]} states, lists {len(states)}")
        if name.lower() in counts:
            raise error(found.start(), f"{name!r} is declared twice; pgmpy's reader ignores case")
        counts[name.lower()], without_table[name.lower()] = len(states), name
    if not counts:
        raise ModelError("not a BIF file: it declares no variable")
    if text.count("{") != text.count("}") or text.rpartition("}")[2].strip():
        raise error(len(text.rstrip()), "the file ends inside a block")
    for found in _PROBABILITY.finditer(text):
        names = _items(found[1].replace("|", ","))
        if " ".join(names).lower() in counts:  # one name with spaces in it
            names = [" ".join(names)]
        if unknown := [name for name in names if name.lower() not in counts]:
            raise error(found.start(), f"variable {unknown[0]!r} is not declared")
        if re.search(r"(?:^|;)\s*default\s", found[2]) and len(names) > 1:
            raise error(found.start(), "pgmpy's reader does not support default rows")
        wanted = math.prod(counts[name.lower()] for name in names)
        given = len(re.sub(r"\([^()]*\)|table|default|[,;]", " ", found[2]).split())
        if given != wanted:
            cause = f"the table of ({found[1].strip()}) has {given} numbers, not {wanted}"
            raise error(found.start(), cause)
        without_table.pop(names[0].lower() if names else "", None)
    for name in without_table.values():
        raise error(len(text.rstrip()), f"the file ends without a table for {name!r}")


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split("," if "," in text else None) if item.strip()]


def _converted(read: Callable[[], Any], format_name: str) -> FactorModel:
    try:
        network = read()
    except ParseError as error:
        raise ModelError(f"not well-formed XML: {error}") from None
    except Exception as error:  # pgmpy raises whatever the damage happens to cause
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ModelError(f"pgmpy cannot read this {format_name} file: {cause}") from None
    variables, cpds = tables_of(network)
    if not cpds:
        raise ModelError(f"the {format_name} file declares no variable")
    for child, cpd in enumerate(cpds):
        sums = np.ravel(np.exp(-cpd.costs).sum(axis=0))
        if abs((worst := sums[np.abs(sums - 1).argmax()]) - 1) > _SUM_TOLERANCE:
            name = variables.label(child)
            raise ModelError(f"a row of the CPD of {name!r} sums to {worst:g}, not 1")
    return model_of(variables, cpds)
