"""A kernel for probes in a lake that is held: it takes no notice of them, nor of their parameters.

Probes are told from residents by their rarity, and no sum counts them. They have a second set of
parameters, so that a sensitivity leaves the lake as it was. Unless the lake is `changing`, the
rates of the residents and of the environment are 0.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable

from cohorts.compiler.kernels.check import Check
from cohorts.compiler.kernels.source import Kernel
from cohorts.compiler.kernels.trace_model import ONE_AT_A_TIME, Equations, trace_model
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import ZERO, Constants, Formula, apply
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_start import has_exact_ages
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.families.cohort_model import CohortModel

RAREST_RESIDENT = 1e-15  # of the extinction density
TIMING_SCALE = 1e-15  # keeps the tally of the times of birth below that of the deaths
_CHANGING, _OWN = "the lake changes", "a probe's "  # no parameter can have such names


class HeldRates(Compiled):
    def __init__(self, plain: Compiled, model: CohortModel, own: CohortModel) -> None:
        """`plain` are the rates of the residents' `model`, and `own` is the model of the probes."""
        self._plain, self.own, self.changing = plain, own, False
        self._traced = plain.equations if own is model else trace_model(own)
        with ONE_AT_A_TIME:
            rarest = math.log(RAREST_RESIDENT) + math.log(model.extinction_density)
            timed = has_exact_ages(model)
            self.equations = _side_by_side(plain.equations, self._traced, rarest, timed)
            kernel = Kernel(self.equations)
        self._name, self.reads_time = f"probes of {type(model).__name__}", plain.reads_time
        self.source, self.room = kernel.source, kernel.room
        self._constants = Constants(kernel.constants)
        self.outputs, self.switches = plain.outputs, self.equations.switches

    def hold_for(self, model: CohortModel) -> bool:
        return self._traced.hold_for(model)

    def constants(self, model: CohortModel) -> Floats:
        own = {_OWN + name: value for name, value in self.own.parameters.items()}
        return self._constants({**model.parameters, **own, _CHANGING: self.changing})

    def check(self, model: CohortModel, constants: Floats) -> Check:
        """It is the model's own kernel that can be compared with plain Python."""
        return self._plain.check(model, self._plain.constants(model))


def _side_by_side(theirs: Equations, own: Equations, log_rarest: float, timed: bool) -> Equations:
    """If lives are `timed` from birth, and not by censuses, they are `_tallied`."""
    is_rare = apply("less", formulas.state(0), formulas.number(log_rarest))
    is_probe = apply("where", formulas.SHARE, ZERO, is_rare)  # an open cohort has no log N
    counted = apply("where", is_probe, ZERO, formulas.PRESENT)
    of_resident, of_probe = _rewriting(counted, ""), _rewriting(counted, _OWN)

    def in_the_lake(rate: Formula) -> Formula:
        return apply("where", formulas.parameter(_CHANGING), of_resident(rate), ZERO)

    def either(probes: Iterable[Formula], residents: Iterable[Formula]) -> list[Formula]:
        return [apply("where", is_probe, *x) for x in zip(probes, residents, strict=True)]

    rates, tallies = [*map(of_probe, own.cohort_rates)], list[Formula]()
    if timed:
        birth_rate = own.outputs.get(("birth_rate", None), ZERO)
        rates[0], tallies = _tallied(rates[0], of_probe(birth_rate))
    seen = either(map(of_probe, own.outputs.values()), map(of_resident, theirs.outputs.values()))
    kinds = {
        kind: [*dict.fromkeys([*map(of_resident, x), *map(of_probe, own.switches.kinds[kind])])]
        for kind, x in theirs.switches.kinds.items()
    }
    return dataclasses.replace(
        theirs,
        environment_rates=[*map(in_the_lake, theirs.environment_rates)],
        birth_rates=[*map(in_the_lake, theirs.birth_rates)],
        cohort_rates=either(rates, map(in_the_lake, theirs.cohort_rates)),
        spawning=either(map(of_probe, own.spawning), map(of_resident, theirs.spawning)),
        outputs=dict(zip(theirs.outputs, seen, strict=True)),
        catch_rates=either(tallies, [ZERO] * len(tallies)),
        switches=theirs.switches._replace(kinds=kinds),
    )


def _tallied(survival: Formula, birth_rate: Formula) -> tuple[Formula, list[Formula]]:
    """A probe's continuous births and the years that it lives are counted as a catch.

    A catch is a share of the deaths, so there must be some. Probes get a further mortality of 1 a
    year, which the tallies undo, and `HeldYear` undoes for the survivors.

    The first tally is of the young times the share of the year at their birth. It takes the place
    of the number caught, so it is scaled down, and is kept just above 0.
    """
    per_year = apply("reciprocal", formulas.parameter("season_length"))
    survival, number = apply("subtract", survival, per_year), apply("exp", formulas.state(0))
    dying = apply("multiply", number, apply("subtract", ZERO, survival))
    time, scale = apply("multiply", formulas.DAY, per_year), formulas.number(TIMING_SCALE)
    alive = apply("multiply", number, apply("exp", time))
    timing = apply("add", apply("multiply", birth_rate, time), apply("multiply", scale, per_year))
    per_head = apply("multiply", scale, timing), birth_rate, per_year
    return survival, [dying, *(apply("multiply", alive, x) for x in per_head)]


def _rewriting(counted: Formula, prefix: str) -> Callable[[Formula], Formula]:
    """Gives a formula with its sums over those `counted`, and a `prefix` to each parameter."""
    done = {formulas.PRESENT: counted}

    def rewritten(formula: Formula) -> Formula:
        for x in formulas.walk([formula], stop=done.__contains__):
            label = prefix + x.label if x.operation == "parameter" else x.label
            parts = tuple(done[part] for part in x.parts)
            done[x] = formulas.new_formula(x.operation, parts, x.depends_on, label)
        return done[formula]

    return rewritten
