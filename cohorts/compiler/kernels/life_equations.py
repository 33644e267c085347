"""A population's traced equations, rewritten as the life of one individual in a constant lake.

Time becomes age, and the cohort's number becomes its survival. Each sum over the population is cut
in two. Where a rate reads the sum, it gets a given number. What was summed is now integrated over
the life, which gives the sum for one birth in each unit of time.

A sum over pairs differs from one individual to the next. Rates read it from a cubic in age, and it
is integrated for one given `partner`, who is held still.

If the young depend on their mother, the moments of their states at birth are integrated too.

Whatever is given is a row of the kernel's `work`, so each lane can live in another lake.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial, reduce
from itertools import accumulate, batched

from cohorts.compiler.kernels.newborn_equations import NODES, Newborn
from cohorts.compiler.kernels.switches import switches_in
from cohorts.compiler.kernels.trace_model import Equations
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import ONE, ZERO, Formula, apply, place_in
from cohorts.core.errors import Unsupported
from cohorts.core.model import spec
from cohorts.core.specification import Specification
from cohorts.core.state import Floats
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import QUOTA_IS_SHARED, quota_fleets

CUBIC = 4  # coefficients, highest power first
_MOST_CONDITIONS = 3  # by which a sum over pairs is split up


def given(*label: str | int) -> Formula:
    return formulas.new_formula("given", (), ["individual", "environment"], label)


DISCOUNT = given("discount")  # a further mortality: the growth rate of the population
PAIRED = given("paired")  # whether there is a partner
KNOT = given("knot")  # the age from which the present cubics count


class LifeEquations:
    """The variables of a life are log survival, the states, and then these integrals:

    the `totals`, the young, the `pairs`, the `summaries`, and the `moments` of the `newborn`.
    """

    def __init__(
        self,
        model: CohortModel,
        traced: Equations,
        newborn: Newborn | None,
        users_summaries: Mapping[str, Formula],
    ) -> None:
        self._name, self.newborn = type(model).__name__, newborn
        if quota_fleets(model):
            raise Unsupported(self._name, QUOTA_IS_SHARED)
        self._totals: list[Formula] = []
        self._pairs: list[tuple[Formula, tuple[tuple[Formula, Formula], ...]]] = []
        self._partners: list[Formula] = []
        self._alone = cache(self._of_one_life)

        survival, *growth = map(self._alone, traced.cohort_rates[: 1 + len(spec(model).states)])
        alive = apply("exp", formulas.state(0))
        birth_rates = [x for (name, _), x in traced.outputs.items() if name == "birth_rate"]
        young = _sum(birth_rates)
        summaries = self._summaries(model, traced, alive)
        births = apply("multiply", alive, self._alone(young))
        lake = [*map(self._alone, traced.environment_rates)]
        self.users_summaries = {
            name: self._alone(x) for name, x in users_summaries.items() if _is_of_totals(x)
        }
        at_birth = [*map(self._alone, newborn.formulas)] if newborn else []
        self._sort_states_at_birth(model, growth)
        moments = [apply("where", births, _times(births, x), ZERO) for x in self._moments(model)]
        totals: list[Formula] = []
        pairs: list[Formula] = []
        while len(totals) < len(self._totals) or len(pairs) < len(self._pairs):  # sums within sums
            totals += [self._alone(x.parts[0]) for x in self._totals[len(totals) :]]
            pairs += [self._paired(*pair) for pair in self._pairs[len(pairs) :]]
        rates = [apply("subtract", survival, DISCOUNT), *growth]
        rates += [*totals, births, *pairs, *summaries.values()]

        own = [*rates, *at_birth]  # what the user wrote, and so may have switches
        # The steps are not fitted to moments, which may be 0 but for rounding, but to these.
        for x in dict.fromkeys(x for x in at_birth if not x.fixed):
            rates.append(apply("where", births, _times(births, _times(x, x)), ZERO))
        self.moments = slice(len(rates), len(rates := rates + moments))

        self.states, self.rows = 1 + len(growth), len(rates)
        self.totals = slice(self.states, self.states + len(totals))
        self.young = self.totals.stop
        self.pairs = slice(self.young + 1, self.young + 1 + len(pairs))
        self.summaries = {name: self.pairs.stop + k for k, name in enumerate(summaries)}

        used = set(formulas.walk(rates))
        self.environment = [given("environment", k) for k in range(len(lake))]
        self.sums = [given("total", k) for k in range(len(totals))]
        self.felt = [k for k, x in enumerate(self.sums) if x in used]  # the totals that rates read
        self.cubics = [given("cubic", k, n) for k in range(len(pairs)) for n in range(CUBIC)]
        self.partners = [given("partner", k) for k in range(len(self._partners))]
        # Whether the rates are independent of age, after the first year and the last knot.
        steady = [_yearling(), apply("subtract", formulas.DAY, KNOT)]
        self.ageless = formulas.DAY not in formulas.walk(rates, stop=lambda x: x in steady)
        self.constant = [k for k, x in enumerate(lake) if x is ZERO]

        # One individual passes each of its kinks once, so they are worth stopping at.
        observed = [*lake, *map(self._alone, self._partners)]
        self.for_kernel = dataclasses.replace(
            traced,
            environment_rates=[],
            birth_rates=[],
            catch_rates=[],
            cohort_rates=[*rates, self._alone(traced.cohort_rates[-1])],
            spawning=[],
            outputs={("observed", str(k)): x for k, x in enumerate(observed)},
            switches=switches_in(Specification(), own, [alive]),
            branch=ZERO,
        )

    def _sort_states_at_birth(self, model: CohortModel, growth: list[Formula]) -> None:
        """Into the `varying`, and those that the parameters decide."""
        self.varying: list[int] = []
        self.constant_at_birth: list[int] = []
        self.constants_at_birth: list[Formula] = []
        states = [*spec(model).states]
        nodes = zip(*self.newborn.shares, strict=True) if self.newborn else ()
        for name, values in zip(spec(model).growing_states, nodes, strict=False):
            row, (first, *others) = states.index(name), {*map(self._alone, values)}
            if not others and first is formulas.state(1 + row) and growth[row] is ZERO:
                raise Unsupported(
                    self._name,
                    f"its {name} passes unchanged from mother to young, so each value is a "
                    "population of its own. Make it a parameter, or use cohorts.evolution.",
                )
            if others or not first.fixed:
                self.varying.append(row)
            else:
                self.constant_at_birth.append(row)
                self.constants_at_birth.append(first)

    def _moments(self, model: CohortModel) -> list[Formula]:
        """For each newborn, in the order of `by_group`.

        They are of each state's offset from a given origin, and of u: the sum of the offsets, each
        times a given unit. Only the leading state's is not 0.
        """
        self.frame: list[Formula] = []  # [group, origin or unit, varying state]
        growing = [[*spec(model).states].index(name) for name in spec(model).growing_states]
        found: list[Formula] = []
        for group, chance in enumerate(self.newborn.chances if self.newborn else ()):
            assert self.newborn
            origin, unit = ([given(x, group, k) for k in self.varying] for x in ("origin", "unit"))
            self.frame += origin + unit
            terms = []
            for states, share in self.newborn.shares.items():
                own = [self._alone(states[growing.index(k)]) for k in self.varying]
                offsets = [*map(partial(apply, "subtract"), own, origin, strict=True)]
                weight = apply("multiply", formulas.number(share), self._alone(chance))
                u = _sum(map(_times, offsets, unit, strict=True))
                powers = [*accumulate([u] * (2 * NODES - 1), _times, initial=weight)]
                crossed = [_times(x, power) for x in offsets for power in powers[:NODES]]
                terms.append([*powers, *crossed, *(_times(_times(x, x), weight) for x in offsets)])
            found += map(_sum, zip(*terms, strict=True))
        return found

    def by_group(self, moments: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Sums over each group's young: of the powers of u; of each offset times the lower half of
        those, as [state, power]; and of each offset's square.
        """
        count, rest = len(self.varying), moments.shape[1:]
        for own in moments.reshape(-1, 2 * NODES + count * (NODES + 1), *rest):
            crossed = own[2 * NODES : len(own) - count].reshape(count, NODES, *rest)
            yield own[: 2 * NODES], crossed, own[len(own) - count :]

    def _summaries(
        self, model: CohortModel, traced: Equations, alive: Formula
    ) -> dict[str, Formula]:
        """A fleet's have its name after a space, as in "released_number anglers"."""
        each = {name: formulas.state(1 + k) for k, name in enumerate(spec(model).states)}
        each |= {name: x for (name, part), x in traced.outputs.items() if part is None}
        wanted: dict[str, Formula] = {x: each[x] for x in ("mass", "length") if x in each}
        if "mature" in each:
            wanted["mature"] = apply("where", each["mature"], ONE, ZERO)
        wanted["number"] = ONE
        found = {name: apply("multiply", alive, self._alone(x)) for name, x in wanted.items()}
        fates = [f"{x}_{{}} {fleet}" for fleet in spec(model).fleets for x in ("catch", "released")]
        for fate, rates in zip(
            ["catch_{}", *fates], batched(traced.catch_rates[1:], 3, strict=True), strict=False
        ):
            for measure, rate in zip(
                ["number", "biomass"][: 1 + ("mass" in each)], rates, strict=False
            ):
                found[fate.format(measure)] = self._alone(rate)
        return found

    def _of_one_life(self, x: Formula) -> Formula:
        if x.fixed or x.operation == "state" or x is formulas.SPECIES:
            return x
        if x is formulas.SHARE or x is formulas.PRESENT:
            return ONE if x is formulas.PRESENT else ZERO
        if x is apply("less_equal", ONE, formulas.AGE):  # a fishery need not stop at each birthday
            return _yearling()
        if x is formulas.AGE:
            return apply(
                "floor", apply("divide", formulas.DAY, formulas.parameter("season_length"))
            )
        if x.operation == "environment":
            return given("environment", x.label)
        if x.operation == "total":
            return given("total", place_in(self._totals, x))
        if x.operation == "pair_total":
            return self._tabulated(x.parts[0], _own_conditions(x.parts[0]))
        if not x.parts:
            raise Unsupported(
                self._name,
                "its rates depend on the day or the time, so with continuous "
                "births its lake is never constant. Simulate the model, and ask cohorts.regime.",
            )
        return _rebuilt(x, self._alone)

    def _tabulated(
        self,
        term: Formula,
        conditions: Sequence[Formula],
        answers: tuple[tuple[Formula, Formula], ...] = (),
    ) -> Formula:
        """A cubic cannot jump, so each answer to an `if` on the individual itself has its own."""
        if conditions:
            first, *rest = conditions
            sides = (self._tabulated(term, rest, (*answers, (first, x))) for x in (ONE, ZERO))
            return apply("where", self._alone(first), *sides)
        place, since = place_in(self._pairs, (term, answers)), apply("subtract", formulas.DAY, KNOT)
        return reduce(
            lambda value, x: apply("add", apply("multiply", value, since), x),
            [given("cubic", place, n) for n in range(CUBIC)],
        )

    def _paired(self, term: Formula, answers: tuple[tuple[Formula, Formula], ...]) -> Formula:
        """What the living individual adds to the partner's sum."""

        @cache
        def rewritten(x: Formula) -> Formula:
            if x in dict(answers):
                return dict(answers)[x]
            if x.operation == "other":
                return self._alone(x.parts[0])
            if not x.depends_on & {"individual", "other"} or x is formulas.SHARE:
                return self._alone(x)
            if not x.parts or x.operation == "pair_total":
                return given("partner", place_in(self._partners, x))
            return _rebuilt(x, rewritten)

        value = rewritten(term)
        if answers:  # a branch need not be defined for a partner who would not take it
            value = apply("where", apply("equal", value, value), value, ZERO)
        return apply("where", PAIRED, value, ZERO)


def self_renewing(model: CohortModel, traced: Equations, varied: Collection[str]) -> list[int]:
    """The environment variables that stay at 0 once they are there, as predators do."""
    zero = {x for x, value in model.parameters.items() if x not in varied and value == 0}
    rates = traced.environment_rates
    return [k for k in range(len(rates)) if _staying_at_zero(rates, [k], zero)]


@lru_cache(maxsize=64)
def lineages_in(rates: tuple[Formula, ...], zero: Collection[str] = ()) -> list[list[int]]:
    """The least groups of environment variables that stay at 0 together, as a consumer's stages do.

    `zero` names the parameters that are 0.
    """

    def closed(group: list[int]) -> list[int]:
        """Its greatest part that nothing flows into."""
        while group != (kept := _staying_at_zero(rates, group, zero)):
            group = kept
        return group

    found = [[k] for k in range(len(rates)) if closed([k])]
    while group := closed([k for k in range(len(rates)) if not any(k in x for x in found)]):
        for k in group.copy():
            group = closed([j for j in group if j != k]) or group
        found.append(group)
    return found


def _staying_at_zero(
    rates: Sequence[Formula], group: list[int], zero: Collection[str]
) -> list[int]:
    """Those of a group of environment variables whose rates are 0 while the whole group is."""

    @cache
    def without(x: Formula) -> Formula:
        if x.operation == "parameter":
            return ZERO if x.label in zero else x
        if not x.parts:
            return ZERO if x.operation == "environment" and x.label in group else x
        parts = [*map(without, x.parts)]
        if any(part is ZERO for part in parts[_ZERO_WITH.get(x.operation, slice(0))]):
            return ZERO
        if x.operation not in formulas.OPERATIONS:  # a sum, which need only be told from 0
            return x
        return _rebuilt(x, without)

    return [k for k in group if not rates[k].fixed and without(rates[k]) is ZERO]


# An operation gives 0 if one of these parts is.
_ZERO_WITH = {
    **dict.fromkeys([*formulas.PRODUCTS, "minimum"], slice(2)),
    **dict.fromkeys(["divide", "power", "at_most", "total", "pair_total", "other"], slice(1)),
    "signed": slice(1, 2),
}


def _is_of_totals(summary: Formula) -> bool:
    """Whether it follows from the environment and from integrals over one life."""
    return all(x.operation not in ("pair_total", "day", "clock") for x in formulas.walk([summary]))


def _rebuilt(x: Formula, rewritten: Callable[[Formula], Formula]) -> Formula:
    """x from its rewritten parts, without a branch that is no longer taken."""
    if x.operation == "polyline":  # as plain ramps, whose corners are then located
        return rewritten(x.parts[0])
    if x.operation == "where" and (test := rewritten(x.parts[0])).operation == "number":
        return rewritten(x.parts[1 if test.label else 2])
    return apply(x.operation, *map(rewritten, x.parts))


def _own_conditions(term: Formula) -> list[Formula]:
    inside = formulas.walk([term], stop=lambda x: x.operation in ("other", "total", "pair_total"))
    return [
        x
        for x in inside
        if x.operation in formulas.COMPARISONS
        and "other" not in x.depends_on
        and "individual" in x.depends_on
        and ("time" in x.depends_on or formulas.AGE in formulas.walk([x]))
    ][:_MOST_CONDITIONS]


def _times(a: Formula, b: Formula) -> Formula:
    return apply("multiply", a, b)


def _sum(terms: Iterable[Formula]) -> Formula:
    return reduce(partial(apply, "add"), terms, ZERO)


def _yearling() -> Formula:
    return apply("less_equal", formulas.parameter("season_length"), formulas.DAY)
