"""When a run compares its kernel with plain Python, and for which cohorts.

It does so at the start, whenever a cohort takes a way through the `if`s that none has taken before,
at ever longer intervals, and at each forced parameter's extremes. Steps are counted, not seconds,
so the same run is checked in the same places on any machine.
"""

from __future__ import annotations

import numpy as np

from cohorts.compiler.kernels.plain import Moment
from cohorts.core.errors import ModelError
from cohorts.core.run import Request, checked_in_full, current_sweep
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_table import Population, branch_of
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.families.cohort_model import CohortModel

NEVER = 2**62  # steps
_BRANCHES = 4093  # places to note them in; a prime, so that few share one
_NEW_BRANCHES = 40  # that are checked at once; more have to wait for their turn
_STEPS_FOR_A_BRANCH = 2000
_FIRST_WAIT, _LONGEST_WAIT = 8, 200_000  # steps


class Checking:
    def __init__(self, model: CohortModel, request: Request) -> None:
        self._thorough, self._wait, self._turn = checked_in_full(model), 0, 0
        self._years = request.telling_years()
        self._sweep = current_sweep.get()
        self._branches = self._sweep.branches if self._sweep else {}
        self.failure: str | None = None  # an error that plain Python raised

    def begin(self, p: Population, rates: Compiled) -> Floats:
        """For a new kernel. Returns the branches that were checked, in a sweep at any point."""
        if self._wait == 0:
            p.plan.checks_left, p.plan.steps_to_check = _NEW_BRANCHES, NEVER * (not self._thorough)
        return self._branches.setdefault(rates.source, np.zeros(_BRANCHES))

    def new_year(self, p: Population) -> None:
        if self._thorough and p.plan.year in self._years:
            p.plan.steps_to_check, self._wait = 0, max(self._wait // 4, 1)

    def check(self, model: CohortModel, rates: Compiled, p: Population, moment: Moment) -> None:
        plan, count = p.plan, len(moment.number)
        branches = [branch_of(p, i) for i in range(count)]
        new = list({b: i for i, b in enumerate(branches) if not p.checked[b]}.values())
        cohorts = new[: plan.checks_left]
        plan.checks_left -= len(cohorts)
        check, moment = rates.check(model, p.system.constants), _countable(moment)
        if routine := plan.steps_to_check <= 0:
            ends = (
                [moment.states[0].argmax(), moment.states[0].argmin(), moment.number.argmax()]
                if count
                else []
            )
            cohorts += ends if self._wait == 0 else ends[self._turn % 3 :][:1]
            plan.checks_left += self._wait // _STEPS_FOR_A_BRANCH
            self._wait = plan.steps_to_check = min(max(4 * self._wait, _FIRST_WAIT), _LONGEST_WAIT)
            self._turn += 1
        try:
            failures = [check.cohort(moment, i, plan.year) for i in dict.fromkeys(cohorts)]
            if routine:
                check.running_sums(moment, plan.year)
        except ModelError:
            if self._sweep:
                self._sweep.in_doubt = True
            raise
        p.checked[[branches[i] for i in cohorts]] = 1
        self.failure = next(filter(None, failures), self.failure)


def _countable(moment: Moment) -> Moment:
    """An open cohort begins with nobody, and the kernel is to take it for a closed one."""
    return moment._replace(number=np.maximum(moment.number, 1e-200))


def why_it_failed(model: CohortModel, rates: Compiled, p: Population, moment: Moment) -> str | None:
    """A path that raises an error is compiled as NaN. So plain Python may know what went wrong."""
    check, moment = rates.check(model, p.system.constants), _countable(moment)
    cohorts = {branch_of(p, i): i for i in range(len(moment.number))}.values()
    return next(filter(None, (check.cohort(moment, i, p.plan.year) for i in cohorts)), None)
