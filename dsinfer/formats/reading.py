"""Choosing the reader for a text."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from dsinfer.errors import ModelError
from dsinfer.formats.detection import FORMATS, format_by_content, format_by_name, other_format
from dsinfer.formats.edges import read_biqmac, read_maxcut
from dsinfer.formats.opb import read_opb
from dsinfer.formats.text import WORD, Text, quoted
from dsinfer.formats.uai import read_uai
from dsinfer.formats.wcnf import read_wcnf
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel


def read_model(text: Text, format: str | None) -> Energy | FactorModel:
    """The model in `text`. Without a `format` its name decides, or else its first words."""
    opening = WORD.search(text.data)
    if not opening:
        raise ModelError(f"{text.name}: the file is empty")
    format = format or format_by_name(text.name)
    if format == "evidence":
        raise ModelError(f"{text.name}: this is an evidence file, not a model")
    if format is None:
        guess = format_by_content(text)
        if guess is None:
            raise text.error(
                0,
                f"cannot tell the format from the name or from {quoted(opening[0])}; "
                f"give it as one of {', '.join(FORMATS)}",
            )
        return read_maxcut(text, guessed=True) if guess == "maxcut" else _READERS[guess](text)
    try:
        return _READERS[format](text)
    except ModelError as error:
        if other := other_format(text, format):
            raise ModelError(f"{error} (read as {format}, but it looks like {other})") from None
        raise


def _read_network(text: Text, *, xml: bool) -> FactorModel:
    from dsinfer.formats.bif import read_bif, read_xmlbif

    decoded = _decoded(text)
    try:
        return read_xmlbif(decoded) if xml else read_bif(decoded)
    except ModelError as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise ModelError(f"{text.name}{joint} {error}") from None


def _decoded(text: Text) -> str:
    """Names must come out right, so a code page is used only if the file declares it."""
    try:
        return text.data.decode()
    except UnicodeDecodeError as error:
        fault = text.error_at(error.start, "the text is not UTF-8; save the file as UTF-8")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", text.data)
    try:
        return text.data.decode(declared[1].decode() if declared else "utf-8")
    except (LookupError, UnicodeError):
        raise fault from None


_READERS: dict[str, Callable[[Text], Energy | FactorModel]] = {
    "uai": read_uai,
    "lg": partial(read_uai, logarithms=True),
    "maxcut": read_maxcut,
    "biqmac": read_biqmac,
    "opb": read_opb,
    "wcnf": read_wcnf,
    "bif": partial(_read_network, xml=False),
    "xmlbif": partial(_read_network, xml=True),
}
