"""Submodular set functions for `dsinfer.minimize`. They add, and scale by non-negative numbers.

>>> f = 2 * ConcaveOfModular([4, 5]) + Modular([1, -1])
>>> f([1, 1])
6.0
"""

from dsinfer.submodular.certificates import find_violation
from dsinfer.submodular.concave import ConcaveOfModular
from dsinfer.submodular.entropy import ConditionalEntropy, Entropy
from dsinfer.submodular.library import Coverage, Cut, FacilityLocation, LogDeterminant, Modular
from dsinfer.submodular.protocol import Function, SetFunction

__all__ = [
    "ConcaveOfModular",
    "ConditionalEntropy",
    "Coverage",
    "Cut",
    "Entropy",
    "FacilityLocation",
    "Function",
    "LogDeterminant",
    "Modular",
    "SetFunction",
    "find_violation",
]
