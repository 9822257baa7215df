"""Every method on one model, under one time limit."""

from dsinfer.comparison.contest import compare
from dsinfer.comparison.table import Comparison, Row

__all__ = ["Comparison", "Row", "compare"]
