"""When a run compares its kernel with plain Python, and for which cohorts.

It does so at the start, whenever a cohort takes a way through the `if`s that none has taken before,
at ever longer intervals, and at each forced parameter's extremes. Steps are counted, not seconds,
so the same run is checked in the same places on any machine.
"""

from collections.abc import Mapping

import numpy as np

from cohorts.compiler.kernels.plain import Moment
from cohorts.compiler.tracing import formulas
from cohorts.core.errors import ModelError, warn
from cohorts.core.run import Request, StudyCache, checked_in_full, current_cache
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_table import PopulationArrays, branch_of, branch_row, moment_in
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.families.cohort_model import CohortModel
from cohorts.numerics.runge_kutta import Stepper

NEVER = 2**62  # steps
_BRANCHES = 4093  # places to note them in; a prime, so that few share one
_NEW_BRANCHES = 40  # that are checked at once; more have to wait for their turn
_STEPS_FOR_A_BRANCH = 2000
_FIRST_WAIT, _LONGEST_WAIT = 8, 200_000  # steps
_SUSPECTS = 20  # cohorts that plain Python is tried on after a failure


class Checking:
    """The schedule of one run's checks. A run that is not compiled has none."""

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._thorough = checked_in_full(model)
        self.years = request.years_to_check() if self._thorough else set()
        self._cache = current_cache.get() or StudyCache(())
        self._rates: Compiled | None = None
        self._wait = self._turn = 0
        self._extremes: dict[tuple[str, int], float] = {}
        self._error = ""  # that plain Python raised

    def begin(self, p: PopulationArrays, rates: Compiled) -> Floats:
        """Start on a new kernel. Returns its checked branches, which a sweep's points share."""
        if self._rates is None:
            p.plan.checks_left, p.plan.steps_to_check = _NEW_BRANCHES, NEVER * (not self._thorough)
        self._rates, p.plan.branches = rates, rates.equations.branch is not formulas.SPECIES
        return self._cache.branches.setdefault(rates.source, np.zeros(_BRANCHES))

    def new_year(self, p: PopulationArrays) -> None:
        if self._rates and p.plan.year in self.years:
            p.plan.steps_to_check, self._wait = 0, self._wait // 4

    def new_extremes(self, forced: Mapping[str, Floats]) -> list[int]:
        """Where the flattened values first go beyond all that were given here before."""
        found = []
        for name, values in forced.items():
            for sign in (1, -1):
                if (most := (sign * values).max()) > self._extremes.get((name, sign), -np.inf):
                    self._extremes[name, sign] = most
                    found.append(int((sign * values).argmax()))
        return found

    def check(self, model: CohortModel, p: PopulationArrays, s: Stepper) -> None:
        assert self._rates
        plan, check, moment = p.plan, self._rates.check(model, p.system.constants), _moment(p, s)
        new = [i for branch, i in _one_on_each_branch(p).items() if not p.checked[branch]]
        cohorts = new[: plan.checks_left]
        plan.checks_left -= len(cohorts)
        if routine := plan.steps_to_check <= 0:
            cohorts += self._next_in_turn(moment)
            plan.checks_left += self._wait // _STEPS_FOR_A_BRANCH
            self._wait = plan.steps_to_check = min(max(4 * self._wait, _FIRST_WAIT), _LONGEST_WAIT)
        try:
            for i in dict.fromkeys(cohorts):
                self._error = check.cohort(moment, i, plan.year) or self._error
                p.checked[branch_of(p, i)] = 1
            if routine:
                check.running_sums(moment, plan.year)
        except ModelError:
            self._cache.in_doubt = True
            raise

    def _next_in_turn(self, moment: Moment) -> list[int]:
        """The largest, the smallest or the most abundant. At the start it is all three."""
        self._turn += 1
        sizes = [*moment.states, moment.number][0]  # a biomass model has no states
        extremes = [sizes, -sizes, moment.number]
        chosen = extremes if self._turn == 1 else [extremes[self._turn % 3]]
        return [int(values.argmax()) for values in chosen if len(values)]

    def why_it_failed(self, model: CohortModel, p: PopulationArrays, s: Stepper) -> str:
        """A path that raises an error is compiled as NaN, so plain Python may know the cause."""
        self._error = ""
        if self._rates is None:
            return ""
        check = self._rates.check(model, p.system.constants)
        for ahead in (0.0, 1e-9 * p.plan.season_length):  # the steps end just short of the fault
            moment = _moment(p, s, ahead)
            count = len(moment.number)
            for i in np.linspace(0, count - 1, min(count, _SUSPECTS), dtype=int):
                if error := check.cohort(moment, i, p.plan.year):
                    return error
        return ""

    def warn_of_errors(self) -> None:
        if self._error:
            warn(f"{self._error} Compiled, it went on regardless.", topic="plain Python failed")


def _one_on_each_branch(p: PopulationArrays) -> dict[int, int]:
    row = p.observed[branch_row(p) :][: p.system.size.count]
    last = dict(zip(row.tolist(), range(len(row)), strict=True))
    return {branch_of(p, i): i for i in last.values()}


def _moment(p: PopulationArrays, s: Stepper, ahead: float = 0.0) -> Moment:
    day = p.plan.day if p.plan.at_census else s.now.time
    y = s.y + ahead * np.nan_to_num(s.slopes[0], posinf=0, neginf=0)
    moment = moment_in(p, y, float(day + ahead), int(s.now.fast))
    # An open cohort begins with nobody, and the kernel is to take it for a closed one.
    return moment._replace(number=np.maximum(moment.number, 1e-200))
