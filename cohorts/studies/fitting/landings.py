"""Recorded catches, which a trial must be able to land."""

import numpy as np

from cohorts.core.model import Model, spec
from cohorts.core.state import Floats
from cohorts.families.harvest import QUOTA
from cohorts.studies.fitting.observation import Arrays, Errors, Observation

# A recorded catch was landed, so a trial that cannot land it is a bad fit. Counting that as a
# residual of an observation with this relative error, not as a failure, shows the search a way out.
QUOTA_ERROR = 0.01
SHORTFALL = "quota_shortfall"


def landed_in(result: Arrays, model: Model) -> str | None:
    """The variable in which a quota is counted, if the model has one."""
    if SHORTFALL not in result.dims or hasattr(model, SHORTFALL):
        return None
    if QUOTA not in spec(model).harvest_kinds:
        return None
    return next((x for x in ("catch_biomass", "catch_number") if x in result.dims), None)


def shares_missing(missing: Floats, landed: Floats) -> Floats:
    """The share of each quota that was not landed. `landed` may have a last axis of species."""
    if not (missing > 0).any():
        return np.zeros(missing.shape)
    whole = missing + np.nan_to_num(landed).reshape(*missing.shape, -1).sum(axis=-1)
    return np.divide(missing, whole, out=np.zeros(missing.shape), where=missing > 0)


def shortfall(result: Arrays, model: Model) -> float:
    """The root of the summed squares of those shares in one run."""
    if not (landed := landed_in(result, model)):
        return 0.0
    shares = shares_missing(np.ravel(result.values[SHORTFALL]), result.values[landed])
    shares = shares[1:] if len(shares) > 1 else shares  # the first is of the year before the run
    return float(np.sqrt(shares @ shares))


class Landings(Observation):
    """With process error each year's share is an observation of its own, and is always 0."""

    name = of = SHORTFALL

    def __init__(self, landed: str, censuses: Floats) -> None:
        self.landed, self.labels, self.times = landed, censuses, censuses
        self.values = np.zeros(len(censuses))

    def expected(self, result: Arrays, model: Model) -> Floats:
        missing = result.values[SHORTFALL]
        rows = self._rows(result, "time", missing.shape[1])
        landed = result.values[self.landed].swapaxes(0, 1)  # as they lie in memory
        return shares_missing(missing.T[rows], landed[rows]).T

    def log_likelihoods(self, expected: Floats, errors: Errors) -> Floats:
        return np.asarray((expected**2).sum(axis=-1) * (-0.5 / QUOTA_ERROR**2))

    def standardised(self, predicted: Floats, errors: Errors) -> tuple[Floats, Floats]:
        return -predicted / QUOTA_ERROR, np.full(predicted.shape, QUOTA_ERROR)
