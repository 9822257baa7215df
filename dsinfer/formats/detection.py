"""Telling a file's format from its name, or failing that from its first words."""

from __future__ import annotations

import os
import re

from dsinfer.formats.decoding import uncompressed_name
from dsinfer.formats.text import Text

_SUFFIXES = {
    ".uai": "uai",
    ".lg": "lg",
    ".mc": "maxcut",
    ".sparse": "biqmac",
    ".opb": "opb",
    ".wcnf": "wcnf",
    ".bif": "bif",
    ".xmlbif": "xmlbif",
    ".evid": "evidence",
}
FORMATS = tuple(name for name in _SUFFIXES.values() if name != "evidence")

_OPENINGS = {
    "uai": rb"(?i:MARKOV|BAYES)\b",
    "opb": rb"(?i:min|max)\s*:|\*|[-+]?\d+[ \t]+~?x\d",
    "maxcut": rb"\d+[ \t]+\d+[ \t]*$",
    "wcnf": rb"p\s+wcnf|(?:h|\d+)(?:[ \t]+-?\d+)+[ \t]+0[ \t]*$",
    "bif": rb"network\b|variable\b",
    "xmlbif": rb"(?s:<.*<BIF|<BIF)",
}
_SAME_OPENING = {"lg": "uai", "biqmac": "maxcut"}
_COMMENT = re.compile(rb"/\*(?s:.*?)(?:\*/|\Z)|^[ \t]*(?:[#%]|//|c\b).*", re.MULTILINE)
_HEAD_BYTES = 1 << 16


def format_by_name(path: str | os.PathLike[str]) -> str | None:
    return _SUFFIXES.get(uncompressed_name(path).suffix.lower())


def format_by_content(text: Text) -> str | None:
    """The likeliest format: LG looks like UAI, and Biq Mac like max-cut."""
    head = _COMMENT.sub(b"", text.data[:_HEAD_BYTES]).lstrip()
    matches = (name for name, opening in _OPENINGS.items() if re.match(opening, head, re.MULTILINE))
    return next(matches, None)


def other_format(text: Text, format: str) -> str | None:
    """What `text` looks like, if that is not `format`."""
    found = format_by_content(text)
    return None if found == _SAME_OPENING.get(format, format) else found
