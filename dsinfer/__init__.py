"""MAP inference in discrete graphical models by difference-of-submodular descent.

The names in `__all__` are the public API. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsinfer.errors import InfeasibleError, IntractableError, ModelError
from dsinfer.models.energy import Energy
from dsinfer.models.factors import FactorModel
from dsinfer.result import Result
from dsinfer.solve import solve

if TYPE_CHECKING:
    pass

__version__ = "0.1.0"

# Imported on first use: pgmpy and scikit-learn take seconds to load.
_LAZY = {
    "DSInference": "dsinfer.interop.inference",
    "FeatureSelector": "dsinfer.interop.selector",
    "compare": "dsinfer.comparison",
    "constraints": "dsinfer.constraints",
    "contrast_weights": "dsinfer.models.grid",
    "decompose": "dsinfer.submodular.splits",
    "from_pgmpy": "dsinfer.models.networks",
    "functions": "dsinfer.functions",
    "grid_model": "dsinfer.models.grid",
    "minimize": "dsinfer.minimization",
    "read": "dsinfer.formats",
    "solve_many": "dsinfer.batch",
    "to_pgmpy": "dsinfer.models.networks",
    "write": "dsinfer.formats",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'dsinfer' has no attribute {name!r}")
    module = import_module(_LAZY[name])
    return module if _LAZY[name] == f"dsinfer.{name}" else getattr(module, name)
