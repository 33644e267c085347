"""The life of an individual in given surroundings, which it does not change.

A resident and a mutant differ only in their model: `life.replace(mutant)` takes the same
`Surroundings`.
"""

import copy
import math
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from cohorts.compiler.kernels.biology import species_of
from cohorts.compiler.kernels.life_equations import CUBIC
from cohorts.compiler.kernels.newborn_equations import NODES, groups_of
from cohorts.compiler.kernels.plain import PlainBiology
from cohorts.compiler.kernels.system import OBSERVE
from cohorts.compiler.tracing.on_arrays import evaluated
from cohorts.core.model import spec
from cohorts.core.run import Method
from cohorts.core.state import Floats, Integers
from cohorts.engines.lifetime.life_kernel import LifeBatch, LifeKernel
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel, newborn_varies
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.runge_kutta import HOLD, RESPOND

_NONE = np.zeros(0)
_WHOLE_LIFE = np.array([0, math.inf])


class Surroundings(NamedTuple):
    """All that an individual feels of a constant lake. The last axis runs over several lakes."""

    environment: Floats
    totals: Floats  # the value of each `lake.total`
    knots: Floats = _NONE  # ages
    pairs: Floats = _NONE  # [slot of a kind, sum over pairs, knot, lake]

    @property
    def edges(self) -> Floats:
        """The ages that cut a whole life at the knots."""
        return np.append(self.knots, math.inf) if len(self.knots) else _WHOLE_LIFE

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
        self._kernel = LifeKernel(model, self._method)
        self.traced, e = self._kernel.traced, self._kernel.equations
        self.equations, self.young_vary, self.plain = e, newborn_varies(model), PlainBiology(model)
        nodes: int = self._method.offspring_nodes
        self.nodes = min(nodes, NODES) if e.newborn else nodes
        self.latest: dict[int, Brood] = {}  # shared with copies, for the next search to begin at
        table = np.zeros((FIRST_STATE + e.states - 1, spec(model).n_species))
        table[NUMBER], table[SPECIES] = 1, range(table.shape[1])
        frame = np.zeros((len(groups_of(model)), e.states - 1))
        self.broods = [Brood(x[:, None], frame, frame) for x in table.T]  # until they are known
        self._answer = b""
        self._adopt(model)

    def _adopt(self, model: CohortModel) -> None:
        self.model, count = model, len(self.equations.constant_at_birth)
        constants = self._kernel.constants_of(model.parameters)
        self.constant_at_birth, self._constants = constants[:count], constants[count:]
        self._last: dict[bytes, Floats] = {}  # a lake is often asked about twice in a row
        self.plain = copy.copy(self.plain)
        self.plain.model = model
        if self.young_vary:
            self._note_broods()
            return
        # Few parameters change the young, and their table takes as long to make as a life.
        answer = b""
        with suppress(Exception):  # which the table will explain
            young = [self.plain.call("newborn", x) for x in species_of(model)]
            answer = pickle.dumps((self.nodes, young))
        if not answer or answer != self._answer:
            self._answer = answer
            self._note_kinds(newborn_table(model, self.nodes))

    def _note_kinds(self, table: Floats) -> None:
        self.species, self.shares = table[SPECIES].astype(int), table[NUMBER]
        self.newborn, self.kinds = table[FIRST_STATE:], range(table.shape[1])
        self.slots, self.n_slots = np.arange(table.shape[1]), table.shape[1]
        self._at_birth = np.vstack([np.zeros(len(self.kinds)), self.newborn])
        self.kinds_of = [np.flatnonzero(self.species == k) for k in range(len(self.broods))]

    def _note_broods(self) -> None:
        """Kinds that vary may come and go, but each keeps its slot among the sums over pairs."""
        self._note_kinds(table := np.hstack([x.table for x in self.broods]))
        self._last, self.by_lake = {}, dict[object, LifeHistory]()
        count = len(self.broods[0].origin)
        groups = self.species * count + self.groups_in(table)
        self.slots += self.nodes * groups - (groups == groups[:, None]).argmax(axis=0)
        self.n_slots = self.nodes * count * len(self.broods)
        frames = np.array([[x.origin, x.unit] for x in self.broods]).swapaxes(1, 2)
        self._frames = frames[..., self.equations.varying].reshape(len(frames), -1).T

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
        other._note_broods()
        return other

    def replace(self, model: CohortModel) -> LifeHistory:
        """The life history of a model which differs only in its parameters."""
        if model is self.model:
            return self
        if not self.traced.hold_for(model):
            other = LifeHistory(model, self._method)
            return other.with_broods(dict(enumerate(self.broods))) if self.young_vary else other
        other = copy.copy(self)
        other._adopt(model)
        return other

    def with_nodes(self, nodes: int) -> LifeHistory:
        """With newborn that vary cut into so many sizes."""
        other = copy.copy(self)
        other.nodes, other.latest = nodes, {}
        other._adopt(self.model)
        return other

    def lifetimes(self, species: int, around: Surroundings, discount: ArrayLike = 0.0) -> Floats:
        """[row, kind, lake] at the end of life. With a `discount`, survival falls by that more."""
        kinds, lakes, edges = self.kinds_of[species], around.environment.shape[1], around.edges
        given = np.concatenate(
            [self._given(k, around, edges[:-1], discount) for k in kinds.tolist()], -1
        )
        if (ends := self._last.get(key := given.tobytes())) is None:
            starts = self._at_birth.take(kinds.repeat(lakes), axis=1)[None]
            label = (kinds[0], False) if len(kinds) == 1 else species
            lives = LifeBatch(species, given, starts, edges, True, label)
            ends = self._followed(lives)[0][-1].reshape(-1, len(kinds), lakes)
            if len(self._last) >= len(self.broods):
                self._last.clear()
            self._last[key] = ends
        return ends

    def per_birth(self, species: int, around: Surroundings, discount: ArrayLike = 0.0) -> Floats:
        """[row, lake] for the average newborn of a species, whose row of young is R0."""
        shares: Floats = self.shares[self.kinds_of[species]]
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
        seen = self._followed(self._lives(kind, given, edges, partners is not None))[0]
        return seen[np.searchsorted(edges[1:], ages)] if len(around.knots) else seen

    def path(self, kind: int, around: Surroundings, discount: float = 0.0) -> Trajectory:
        given = self._given(kind, around, around.edges[:-1], discount)
        steps = self._followed(self._lives(kind, given, around.edges), noted=True)[1]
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
        given = self._given(kind, around, edges[:-1])
        lives = self._lives(kind, given, edges, partners is not None)
        for partner in [None] if partners is None else partners:
            if partner is not None:
                given[:, self._kernel.paired], given[:, self._kernel.partner] = 1, partner[:, None]
            yield self._followed(lives._replace(starts=starts, whole=False))[0]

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
        given, count = np.zeros((self._kernel.n_given, totals.shape[1])), len(environment)
        given[:count], given[count : self._kernel.discount] = environment, totals
        return self._kernel.asked(self._constants, OBSERVE, given, given[-1], given[:0])[:count]

    def users_summaries(self, around: Surroundings) -> dict[str, float]:
        """Those that follow from the totals of one lake."""
        e = self.equations
        values = [*around.environment[:, 0], *around.totals[:, 0]]
        given = dict(zip([*e.environment, *e.sums], values, strict=True))
        found = evaluated([*e.users_summaries.values()], self.model.parameters, given)
        return dict(zip(e.users_summaries, map(float, found), strict=True))

    def rates(self, around: Surroundings, sample: Sample, partners: Floats | None = None) -> Floats:
        """[row, individual], and after the rows the least rate of death or birth."""
        rates = self._asked(HOLD | RESPOND, around, sample, partners)
        return rates[[*range(self.equations.rows), -1]]

    def as_partners(self, around: Surroundings, sample: Sample) -> Floats:
        """[row, individual]: what sums over pairs need to know of those whom they are about."""
        return self._asked(OBSERVE, around, sample)[len(self.equations.environment) : -1]

    def _asked(
        self, task: int, around: Surroundings, sample: Sample, partners: Floats | None = None
    ) -> Floats:
        lakes = around._replace(knots=_NONE).lakes(np.zeros(len(sample.ages), int))
        given = self._given(sample.kinds, lakes, sample.ages, partners=partners)[0]
        given[self._kernel.knot + CUBIC :: CUBIC] = sample.pairs
        return self._kernel.asked(self._constants, task, given, sample.ages, sample.variables)

    def _given(
        self,
        kind: int | Integers,
        around: Surroundings,
        ages: Floats,
        discount: ArrayLike = 0.0,
        partners: Floats | None = None,
    ) -> Floats:
        """[stretch, row, lake] for stretches that begin at these ages; one, if all are alike."""
        row, knots, (count, lakes) = self._kernel, around.knots, around.environment.shape
        given = np.zeros((len(ages) if len(knots) else 1, row.n_given, lakes))
        given[:, :count], given[:, count : row.discount] = around.environment, around.totals
        given[:, row.discount], given[:, row.species] = discount, self.species[kind]
        if self.equations.frame:
            given[:, row.frame] = self._frames[:, np.atleast_1d(self.species[kind])]
        if len(knots):
            pairs = around.pairs[self.slots[kind]]
            cubics = CubicSpline(knots, pairs, axis=1).c  # [power, knot, sum, lake]
            level = np.zeros_like(cubics[:, :1])  # beyond the last knot
            level[-1, 0] = pairs[:, -1]
            piece = np.searchsorted(knots, ages, side="right") - 1
            cubics = np.concatenate([cubics, level], axis=1).transpose(1, 2, 0, 3)[piece]
            given[:, row.knot] = knots[piece, None]
            given[:, row.knot + 1 :] = cubics.reshape(len(ages), -1, lakes)
        if partners is not None:  # there may be several in each lake
            given = given.repeat(partners.shape[1] // lakes, axis=-1)
            given[:, row.paired] = 1
        given[:, row.partner] = np.nan if partners is None else partners
        return given

    def _lives(self, kind: int, given: Floats, edges: Floats, paired: bool = False) -> LifeBatch:
        starts = self._at_birth[None, :, kind, None].copy()
        return LifeBatch(self.species[kind], given, starts, edges, True, (kind, paired))

    def _followed(self, lives: LifeBatch, noted: bool = False) -> tuple[Floats, Floats]:
        return self._kernel.followed(self.model, self._constants, lives, noted)
