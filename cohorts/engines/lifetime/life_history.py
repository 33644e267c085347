"""The life of an individual in given surroundings, which it does not change.

A resident and a mutant differ only in their model: `life.replace(mutant)` takes the same
`Surroundings`.
"""

import copy
import ctypes
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from cohorts.compiler.cache import entry_point
from cohorts.compiler.kernels.life_equations import CUBIC, DISCOUNT, KNOT, PAIRED, LifeEquations
from cohorts.compiler.kernels.machine_code import machine_code
from cohorts.compiler.kernels.newborn_equations import NODES, groups_of, trace_newborn
from cohorts.compiler.kernels.source import Kernel
from cohorts.compiler.kernels.system import OBSERVE, SIZE, new_system
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.compiler.tracing import formulas
from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.model import spec
from cohorts.core.run import Method
from cohorts.core.state import Floats, Integers
from cohorts.engines.lifetime import life_steps
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel, newborn_varies
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.compiling import new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import HOLD, PREPARE, RESPOND, new_stepper
from cohorts.numerics.vectors import WIDTH

RTOL = 1e-11  # a Jacobian is from differences between lakes that are 1e-5 apart
_NONE = np.zeros(0)
_WHOLE_LIFE = np.array([0, math.inf])


class Surroundings(NamedTuple):
    """All that an individual feels of a constant lake. The last axis runs over several lakes."""

    environment: Floats
    totals: Floats  # the value of each `lake.total`
    knots: Floats = _NONE  # ages
    pairs: Floats = _NONE  # [slot of a kind, sum over pairs, knot, lake]

    def lakes(self, chosen: list[int] | Integers) -> Surroundings:
        pairs = self.pairs[..., chosen] if len(self.knots) else _NONE
        return Surroundings(self.environment[:, chosen], self.totals[:, chosen], self.knots, pairs)


class Trajectory(NamedTuple):
    """A life, step by step."""

    ages: Floats
    variables: Floats  # [row, step]
    switches: Floats  # the ages at which a rate jumps or has a kink


class Sample(NamedTuple):
    """Some cohorts at one moment. The last axis runs over them."""

    kinds: Integers
    ages: Floats  # in the model's unit of time
    variables: Floats  # log number, and the states
    pairs: Floats | float = 0.0  # each one's own sums over pairs


class Brood(NamedTuple):
    """The young of one species. Their moments are taken from an `origin`, and in a `unit`."""

    table: Floats  # as in cohort_table.py, with numbers that add to 1
    origin: Floats  # [group, state]
    unit: Floats


class LifeHistory:
    """A `kind` is a species, or one size of its newborn. `LifeEquations` lists the rows.

    Where those depend on the lake or the mother, `offspring.born_in` gives a lake's own kinds.
    """

    def __init__(self, model: CohortModel, method: Method) -> None:
        self._method = cast(MovingCohorts, method)
        if not self._method.compiled:
            raise ParameterError(
                f"The life history of {type(model).__name__} is followed in compiled code, so not "
                f"with {method}. Pass method=cohorts.MovingCohorts()."
            )
        self.traced, newborn = trace_model(model), trace_newborn(model)
        if newborn:
            frozen = self.traced.frozen | newborn.frozen
            self.traced = dataclasses.replace(self.traced, frozen=frozen)
        e = self.equations = LifeEquations(model, self.traced, newborn)
        kernel, switches = Kernel(e.for_kernel), e.for_kernel.switches
        self._kernel = machine_code(kernel.source, f"the life history of {type(model).__name__}")
        self._constants_of = formulas.Constants([*e.constants_at_birth, *kernel.constants])
        leaves = [*e.environment, *e.sums, DISCOUNT, formulas.SPECIES, PAIRED, *e.frame]
        leaves += [*e.partners, KNOT, *e.cubics]
        knot = leaves.index(KNOT)
        self._rows_of_partner = leaves.index(PAIRED), slice(knot - len(e.partners), knot)
        spare = kernel.room.work_rows  # a row for those that no formula reads
        self._places = np.array(
            [kernel.work.index(x) if x in kernel.work else spare for x in leaves]
        )
        size = new_record(SIZE)
        size.count = size.row = WIDTH
        room = kernel.room._replace(work_rows=spare + 1)
        self._system = new_system(size, np.zeros(len(kernel.constants)), WIDTH, room)

        capacity = (e.rows + len(switches.all) + 2) * WIDTH
        s = self._stepper = new_stepper(capacity, RTOL, self._method.max_steps)
        s.now.equations = ctypes.cast(self._kernel, ctypes.c_void_p).value
        s.now.system, s.now.holds = self._system.address, bool(switches.held)
        s.now.variables, s.now.row, s.relative[:] = e.rows * WIDTH, WIDTH, RTOL
        for kind, found in switches.kinds.items():
            s.now[kind] = len(found)
        self._live: Callable[..., int] = entry_point(
            life_steps.live, life_steps.signature(s), "life histories"
        )
        self._earlier = np.zeros(e.states * WIDTH)
        self._sizes: dict[tuple[int, int, bool], Floats] = {}  # that the integrals last came to
        nodes: int = self._method.offspring_nodes
        self.nodes = min(nodes, NODES) if newborn else nodes
        self.latest: dict[int, Brood] = {}  # shared with copies, for the next search to begin at
        table = np.zeros((FIRST_STATE + e.states - 1, spec(model).n_species))
        table[NUMBER], table[SPECIES] = 1, range(table.shape[1])
        frame = np.zeros((len(groups_of(model)), e.states - 1))
        self.broods = [Brood(x[:, None], frame, frame) for x in table.T]  # until they are known
        self._adopt(model)

    def _adopt(self, model: CohortModel) -> None:
        self.model, count = model, len(self.equations.constant_at_birth)
        constants = self._constants_of(model.parameters)
        self.constant_at_birth, self._constants = constants[:count], constants[count:]
        self._note_kinds(None if newborn_varies(model) else newborn_table(model, self.nodes))

    def _note_kinds(self, table: Floats | None = None) -> None:
        """Kinds that vary may come and go, but each keeps its slot among the sums over pairs."""
        vary, self.by_lake = table is None, dict[object, LifeHistory]()
        table = np.hstack([x.table for x in self.broods]) if table is None else table
        self.species, self.shares = table[SPECIES].astype(int), table[NUMBER]
        self.newborn, self.kinds = table[FIRST_STATE:], range(table.shape[1])
        self.slots, self.n_slots = np.arange(table.shape[1]), table.shape[1]
        if vary:
            count = len(self.broods[0].origin)
            groups = self.species * count + self.groups_in(table)
            self.slots += self.nodes * groups - (groups == groups[:, None]).argmax(axis=0)
            self.n_slots = self.nodes * count * len(self.broods)
        frames = np.array([np.stack([x.origin, x.unit], axis=1) for x in self.broods if vary])
        self._frames = (
            frames[..., self.equations.varying].reshape(len(frames), -1).T if vary else _NONE
        )

    def groups_in(self, table: Floats) -> Integers:
        """Each cohort's combination of categories, as its place in `groups_of`."""
        groups, declared = np.zeros(table.shape[1], int), spec(self.model)
        for row, values in zip(declared.category_rows, declared.categories.values(), strict=True):
            groups = groups * len(values) + table[FIRST_STATE + row].astype(int)
        return groups

    def with_broods(self, broods: Mapping[int, Brood]) -> LifeHistory:
        """With other young for these species."""
        other = copy.copy(self)
        other.broods = [broods.get(k, x) for k, x in enumerate(self.broods)]
        other._note_kinds()
        return other

    def replace(self, model: CohortModel) -> LifeHistory:
        """The life history of a model which differs only in its parameters."""
        if model is self.model:
            return self
        if not self.traced.hold_for(model):
            other = LifeHistory(model, self._method)
            return (
                other.with_broods(dict(enumerate(self.broods))) if newborn_varies(model) else other
            )
        other = copy.copy(self)
        other._adopt(model)
        return other

    def with_nodes(self, nodes: int) -> LifeHistory:
        """With newborn that vary cut into so many sizes."""
        other = copy.copy(self)
        other.nodes, other._sizes, other.latest = nodes, {}, {}
        other._adopt(self.model)
        return other

    def lifetimes(self, species: int, around: Surroundings, discount: ArrayLike = 0.0) -> Floats:
        """[row, kind, lake] at the end of life. With a `discount`, survival falls by that more."""
        kinds = np.flatnonzero(self.species == species).tolist()
        edges = np.append(around.knots, math.inf) if len(around.knots) else _WHOLE_LIFE
        given = np.concatenate([self._given(k, around, edges[:-1], discount) for k in kinds], -1)
        ends = self._followed(kinds, given, edges)[0][-1]
        return np.reshape(ends, (len(ends), len(kinds), -1))

    def per_birth(self, species: int, around: Surroundings, discount: ArrayLike = 0.0) -> Floats:
        """[row, lake] for the average newborn of a species, whose row of young is R0."""
        shares: Floats = self.shares[self.species == species]
        return shares @ self.lifetimes(species, around, discount)

    def at_ages(
        self,
        kind: int,
        around: Surroundings,
        ages: Floats,
        discount: ArrayLike = 0.0,
        partners: Floats | None = None,
    ) -> Floats:
        """[age, row, lake]. The ages are above 0 and rise, and the last may be infinite."""
        edges = np.union1d(around.knots, ages) if len(around.knots) else np.append(0.0, ages)
        given = self._given(kind, around, edges[:-1], discount, partners)
        seen = self._followed([kind], given, edges, paired=partners is not None)[0]
        return seen[np.searchsorted(edges[1:], ages)] if len(around.knots) else seen

    def path(self, kind: int, around: Surroundings, discount: float = 0.0) -> Trajectory:
        edges = np.union1d(around.knots, _WHOLE_LIFE)
        given = self._given(kind, around, edges[:-1], discount)
        steps = self._followed([kind], given, edges, noted=True)[1]
        variables = np.column_stack([self.at_birth(kind), steps[:, 2:].T])
        return Trajectory(np.append(0.0, steps[:, 0]), variables, steps[steps[:, 1] > 0, 0])

    def stretches(
        self,
        kind: int,
        edges: Floats,
        around: Surroundings,
        starts: Floats,
        partners: Floats | None = None,
    ) -> Iterator[Floats]:
        """[stretch, row, lake] at the end of each, if it begins at its own `starts`.

        With `partners`, as [partner, row], there is such an array for each.
        """
        given, (paired, own) = self._given(kind, around, edges[:-1]), self._rows_of_partner
        for partner in [None] if partners is None else partners:
            if partner is not None:
                given[:, paired], given[:, own] = True, partner[:, None]
            yield self._followed([kind], given, edges, starts, partner is not None)[0]

    def pairs_at(self, kind: int, around: Surroundings, ages: Floats) -> Floats:
        """[sum, age, lake]"""
        spline = CubicSpline(around.knots, around.pairs[self.slots[kind]], axis=1)
        return spline(np.minimum(ages, around.knots[-1]))

    def at_birth(self, kind: int) -> Floats:
        variables = np.zeros(self.equations.rows)
        variables[1 : self.equations.states] = self.newborn[:, kind]
        return variables

    def renewal(self, environment: Floats, totals: Floats) -> Floats:
        """[variable, lake]: the rates of the environment, with the intake among the `totals`."""
        given = np.zeros((len(self._places), environment.shape[1]))
        given[: len(environment) + len(totals)] = np.vstack([environment, totals])
        return self._asked(OBSERVE, given)[: len(environment)]

    def rates(self, around: Surroundings, sample: Sample, partners: Floats | None = None) -> Floats:
        """[row, individual], and after the rows the least rate of death or birth."""
        rates = self._asked(HOLD | RESPOND, self._given_to(around, sample, partners), sample)
        return rates[[*range(self.equations.rows), -1]]

    def as_partners(self, around: Surroundings, sample: Sample) -> Floats:
        """[row, individual]: what sums over pairs need to know of those whom they are about."""
        observed = self._asked(OBSERVE, self._given_to(around, sample), sample)
        return observed[len(self.equations.environment) : -1]

    def _given_to(
        self, around: Surroundings, sample: Sample, partners: Floats | None = None
    ) -> Floats:
        lakes = around._replace(knots=_NONE).lakes(np.zeros(len(sample.ages), int))
        given = self._given(sample.kinds, lakes, sample.ages, partners=partners)[0]
        cubics = given[len(given) - len(self.equations.cubics) :]
        cubics[CUBIC - 1 :: CUBIC] = sample.pairs
        return given  # type: ignore[no-any-return]

    def _given(
        self,
        kind: int | Integers,
        around: Surroundings,
        ages: Floats,
        discount: ArrayLike = 0.0,
        partners: Floats | None = None,
    ) -> Floats:
        """[stretch, row, lake] for stretches that begin at these ages; one, if all are alike."""
        e, knots, lakes = self.equations, around.knots, around.environment.shape[1]
        given = np.zeros((len(ages) if len(knots) else 1, len(self._places), lakes))
        k, n = len(around.environment), len(around.environment) + len(around.totals)
        given[:, :k], given[:, k:n] = around.environment, around.totals
        given[:, n], given[:, n + 1] = discount, self.species[kind]
        given[:, n + 2], k = partners is not None, len(self._places) - len(e.cubics) - 1
        if e.frame:
            given[:, n + 3 : n + 3 + len(e.frame)] = self._frames[
                :, np.atleast_1d(self.species[kind])
            ]
        if len(knots):
            pairs = around.pairs[self.slots[kind]]
            cubics = CubicSpline(knots, pairs, axis=1).c  # [power, knot, sum, lake]
            level = np.zeros_like(cubics[:, :1])  # beyond the last knot
            level[-1, 0] = pairs[:, -1]
            piece = np.searchsorted(knots, ages, side="right") - 1
            cubics = np.concatenate([cubics, level], axis=1).transpose(1, 2, 0, 3)[piece]
            given[:, k], given[:, k + 1 :] = (
                knots[piece, None],
                cubics.reshape(len(ages), -1, lakes),
            )
        if partners is not None:  # there may be several in each lake
            given = given.repeat(partners.shape[1] // lakes, axis=-1)
        given[:, self._rows_of_partner[1]] = np.nan if partners is None else partners
        return given

    def _followed(
        self,
        kinds: list[int],
        given: Floats,
        edges: Floats,
        starts: Floats | None = None,
        paired: bool = False,
        noted: bool = False,
    ) -> tuple[Floats, Floats]:
        e, s, lakes = self.equations, self._stepper, given.shape[-1]
        whole, lanes = starts is None, np.minimum(np.arange(whole_blocks(lakes)), lakes - 1)
        if starts is None:  # the kinds have equal shares of the lanes
            starts = np.zeros((1, e.rows, lakes))
            starts[0, 1 : e.states] = self.newborn[:, kinds].repeat(lakes // len(kinds), axis=1)
        starts, given = starts.take(lanes, -1, mode="clip"), given.take(lanes, -1)
        seen = np.empty((len(edges) - 1, e.rows, len(lanes)))
        s.now.max_steps = self._method.max_steps // 10 + 8 * len(edges)
        path = np.empty((s.now.max_steps * noted, 2 + e.rows))
        self._system.constants[:] = self._constants
        # An integral begins at 0, so its errors count against what it will come to. A first life
        # finds that out, and one that comes to far less is lived again.
        sizes = self._sizes.setdefault((kinds[0], len(kinds), paired), np.full(e.rows, math.inf))
        sizes[: e.states] = [1, *(x.negligible for x in spec(self.model).states.values())]
        for _ in range(3):
            s.absolute[: e.rows * WIDTH] = np.repeat(RTOL * sizes, WIDTH)
            steps = self._live(
                *(s, self._system.work, self._places, given, starts, edges, seen, path),
                *(self._earlier, e.young, e.moments.start, e.ageless and whole),
                self.model.season_length,
                self._method.longest_step or math.inf,
            )
            if steps < 0:
                raise SimulationError(self._why_it_failed(steps, kinds[0]))
            if not whole or edges[-1] < math.inf:
                break
            found = abs(seen[-1]).max(axis=1)
            found[: e.states] = found[e.moments] = 0
            too_lax = ((found > 0) & (found < 1e-2 * sizes)).any()
            np.copyto(sizes, np.maximum(found, 1e-250), where=found > 0)
            if not too_lax:
                break
        return seen[..., :lakes], path[:steps]

    def _asked(self, task: int, given: Floats, sample: Sample | None = None) -> Floats:
        """[row of `out`, column of `given`]. Individuals differ in age, so each is asked alone."""
        e, work, count = self.equations.for_kernel, self._system.work, given.shape[1]
        rows = len(e.outputs) + 1 if task == OBSERVE else len(e.cohort_rates) + len(e.switches.all)
        y, out = np.zeros((len(e.cohort_rates), WIDTH)), np.zeros((rows, WIDTH))
        answers, at_once = np.empty((rows, count)), 1 if sample else WIDTH
        self._system.constants[:] = self._constants
        for first in range(0, count, at_once):
            last = min(first + at_once, count)
            lanes = np.minimum(np.arange(first, first + WIDTH), last - 1)
            work.reshape(-1, WIDTH)[self._places] = given[:, lanes]
            if sample:
                y[: len(sample.variables)] = sample.variables[:, lanes]
            age = sample.ages[first] if sample else 0.0
            self._kernel(PREPARE | task, age, y.ctypes.data, out.ctypes.data, self._system.address)
            answers[:, first:last] = out[:, : last - first]
        return answers

    def _why_it_failed(self, status: int, kind: int) -> str:
        model, now = self.model, self._stepper.now
        who = f"The {model.species[self.species[kind]]}" if model.species else "An individual"
        if status == life_steps.IMMORTAL:
            return f"{who} lives for ever in this lake: its mortality is too low."
        where = spec(model).states_in_words(
            self._stepper.y[WIDTH::WIDTH][: len(spec(model).states)], 6
        )
        why = (
            "It takes over max_steps / 10." if now.steps > now.max_steps else "A rate fails there."
        )
        age = now.time / model.season_length
        return f"{who} cannot be followed beyond the age of {age:.4g} years, at {where}. {why}"
