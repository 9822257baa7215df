"""Models in files."""

from __future__ import annotations

import os
from typing import Literal, overload

from dsinfer.errors import ModelError
from dsinfer.formats.atomic import replacing
from dsinfer.formats.decoding import Source, read_text
from dsinfer.formats.detection import FORMATS, format_by_name
from dsinfer.formats.evidence import read_evidence
from dsinfer.formats.reading import read_model
from dsinfer.formats.uai_writer import uai_pieces
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel


@overload
def read(source: Source, format: Literal["evidence"]) -> dict[int, int]: ...  # type: ignore[overload-overlap]
@overload
def read(source: Source, format: str | None = None) -> Energy | FactorModel: ...
def read(source: Source, format: str | None = None) -> Energy | FactorModel | dict[int, int]:
    """Read a model, with its variables in the file's order and numbered from 0.

    Parameters
    ----------
    source
        A path, an open file, or ``"-"`` for standard input. It may be compressed with gzip,
        bzip2 or xz.
    format
        ``uai``, ``lg``, ``maxcut``, ``biqmac``, ``opb``, ``wcnf``, ``bif``, ``xmlbif`` or
        ``evidence``. By default the name decides, or else the first words.

    Returns
    -------
    An `Energy` for max-cut, Biq Mac and OPB, and otherwise a `FactorModel`, as for an OPB
    objective whose polynomial would be exponentially long. Evidence beside a model is not
    applied: reading the ``.evid`` file gives ``{variable: state}``, for `solve`.

    Raises
    ------
    ModelError
        With the file, the line and the cause.

    Examples
    --------
    >>> import io
    >>> read(io.StringIO("min: +2 x1 -3 x1 ~x2 ;"))([1, 0])
    -1.0
    """
    if format is not None:
        format = str(format).lower()
        if format not in (*FORMATS, "evidence"):
            raise ModelError(f"unknown format {format!r}; use {', '.join(FORMATS)} or evidence")
    text = read_text(source)
    if (format or format_by_name(text.name)) == "evidence":
        return read_evidence(text)
    return read_model(text, format)


def write(model: Energy | FactorModel, path: str | os.PathLike[str]) -> None:
    """Write `model` as a UAI file, whole or not at all. Labels and state names are not kept.

    A name that ends in ``.LG`` gets logarithms in its tables, and a further ``.gz``, ``.bz2``
    or ``.xz`` compresses. Every energy is kept, to rounding; a model for which the format cannot
    do that raises `ModelError`.
    """
    if not isinstance(model, Energy | FactorModel):
        raise ModelError(f"write takes an Energy or a FactorModel, not {type(model).__name__}")
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"write takes a path, not {type(path).__name__}")
    format = format_by_name(path) or "uai"
    if format not in ("uai", "lg"):
        raise ModelError(f"cannot write {os.fspath(path)}: only .uai and .LG files are written")
    with replacing(path) as file:
        for piece in uai_pieces(model, logarithms=format == "lg"):
            file.write(piece)
