"""What `method="exact"` runs."""

from dsinfer.errors import IntractableError
from dsinfer.exact.elimination import MOST_ENTRIES, eliminate_if_cheap
from dsinfer.models.factors import FactorModel
from dsinfer.run import Run


def prove(run: Run[FactorModel]) -> None:
    if not eliminate_if_cheap(run, MOST_ENTRIES) and not run.clock.limited:
        raise IntractableError(f"elimination needs tables of over {MOST_ENTRIES:,.0f} entries")
