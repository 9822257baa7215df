"""The schedule behind `auto` for factor models."""

from dsinfer.exact.elimination import MOST_ENTRIES, eliminate_if_cheap
from dsinfer.models.factors import FactorModel
from dsinfer.run import Run


def search(run: Run[FactorModel]) -> None:
    eliminate_if_cheap(run, MOST_ENTRIES)
