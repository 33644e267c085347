"""The life of an individual in given surroundings, which it does not change.

A resident and a mutant differ only in their model: `life.replace(mutant)` takes the same
`Surroundings`.
"""

import copy
import ctypes
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from cohorts.compiler.cache import entry_point
from cohorts.compiler.kernels.life_equations import CUBIC, DISCOUNT, KNOT, PAIRED, LifeEquations
from cohorts.compiler.kernels.machine_code import machine_code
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
from cohorts.families.cohort_model import CohortModel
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
    pairs: Floats = _NONE  # [kind of newborn, sum over pairs, knot, lake]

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


class LifeHistory:
    """A `kind` is a species, or one size of its newborn. `LifeEquations` lists the rows."""

    def __init__(self, model: CohortModel, method: Method) -> None:
        self._method = cast(MovingCohorts, method)
        if not self._method.compiled:
            raise ParameterError(
                f"The life history of {type(model).__name__} is followed in compiled code, so not "
                f"with {method}. Pass method=cohorts.MovingCohorts()."
            )
        self.traced = trace_model(model)
        e = self.equations = LifeEquations(model, self.traced)
        kernel, switches = Kernel(e.for_kernel), e.for_kernel.switches
        self._kernel = machine_code(kernel.source, f"the life history of {type(model).__name__}")
        self._constants_of = formulas.Constants(kernel.constants)
        leaves = [*e.environment, *e.sums, DISCOUNT, formulas.SPECIES, PAIRED, *e.partners]
        leaves += [KNOT, *e.cubics]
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
        self._sizes: dict[tuple[int, bool], Floats] = {}  # that the integrals last came to
        self._adopt(model)

    def _adopt(self, model: CohortModel) -> None:
        self.model, self._constants = model, self._constants_of(model.parameters)
        self.nodes = self._method.offspring_nodes
        table = newborn_table(model, self.nodes)
        self.species, self.shares = table[SPECIES].astype(int), table[NUMBER]
        self.newborn, self.kinds = table[FIRST_STATE:], range(table.shape[1])

    def replace(self, model: CohortModel) -> LifeHistory:
        """The life history of a model which differs only in its parameters."""
        if model is self.model:
            return self
        if not self.traced.hold_for(model):
            return LifeHistory(model, self._method)
        other = copy.copy(self)
        other._adopt(model)
        return other

    def with_more_nodes(self) -> LifeHistory:
        """With newborn that vary cut into twice as many sizes."""
        other = copy.copy(self)
        other._method = self._method.replace(offspring_nodes=min(2 * self.nodes, 100))
        other._sizes = {}
        other._adopt(self.model)
        return other

    def lifetime(self, kind: int, around: Surroundings, discount: ArrayLike = 0.0) -> Floats:
        """[row, lake] at the end of life. With a `discount`, survival falls by that rate more."""
        return self.at_ages(kind, around, _WHOLE_LIFE[1:], discount)[0]  # type: ignore[no-any-return]

    def per_birth(self, species: int, around: Surroundings, discount: ArrayLike = 0.0) -> Floats:
        """The `lifetime` of the average newborn of a species, whose row of young is R0."""
        kinds = [kind for kind in self.kinds if self.species[kind] == species]
        return np.asarray(sum(self.shares[k] * self.lifetime(k, around, discount) for k in kinds))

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
        seen = self._followed(kind, given, edges, paired=partners is not None)[0]
        return seen[np.searchsorted(edges[1:], ages)] if len(around.knots) else seen

    def path(self, kind: int, around: Surroundings, discount: float = 0.0) -> Trajectory:
        edges = np.union1d(around.knots, _WHOLE_LIFE)
        given = self._given(kind, around, edges[:-1], discount)
        steps = self._followed(kind, given, edges, noted=True)[1]
        variables = np.column_stack([self.at_birth(kind), steps[:, 2:].T])
        return Trajectory(np.append(0.0, steps[:, 0]), variables, steps[steps[:, 1] > 0, 0])

    def stretches(self, kind: int, around: Surroundings, edges: Floats, starts: Floats) -> Floats:
        """[stretch, row, lake] at the end of each, if it begins at its own `starts`."""
        return self._followed(kind, self._given(kind, around, edges[:-1]), edges, starts)[0]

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
        knots, lakes = around.knots, around.environment.shape[1]
        given = np.zeros((len(ages) if len(knots) else 1, len(self._places), lakes))
        k, n = len(around.environment), len(around.environment) + len(around.totals)
        given[:, :k], given[:, k:n] = around.environment, around.totals
        given[:, n], given[:, n + 1] = discount, self.species[kind]
        given[:, n + 2], k = partners is not None, n + 3 + len(self.equations.partners)
        if len(knots):
            cubics = CubicSpline(knots, around.pairs[kind], axis=1).c  # [power, knot, sum, lake]
            level = np.zeros_like(cubics[:, :1])  # beyond the last knot
            level[-1, 0] = around.pairs[kind, :, -1]
            piece = np.searchsorted(knots, ages, side="right") - 1
            cubics = np.concatenate([cubics, level], axis=1).transpose(1, 2, 0, 3)[piece]
            given[:, k], given[:, k + 1 :] = (
                knots[piece, None],
                cubics.reshape(len(ages), -1, lakes),
            )
        if partners is not None:  # there may be several in each lake
            given = given.repeat(partners.shape[1] // lakes, axis=-1)
        given[:, n + 3 : k] = np.nan if partners is None else partners
        return given

    def _followed(
        self,
        kind: int,
        given: Floats,
        edges: Floats,
        starts: Floats | None = None,
        paired: bool = False,
        noted: bool = False,
    ) -> tuple[Floats, Floats]:
        e, s, lakes = self.equations, self._stepper, given.shape[-1]
        whole, lanes = starts is None, np.minimum(np.arange(whole_blocks(lakes)), lakes - 1)
        starts = self.at_birth(kind)[None, :, None] if starts is None else starts
        starts, given = starts.take(lanes, -1, mode="clip"), given.take(lanes, -1)
        seen = np.empty((len(edges) - 1, e.rows, len(lanes)))
        s.now.max_steps = self._method.max_steps // 10 + 8 * len(edges)
        path = np.empty((s.now.max_steps * noted, 2 + e.rows))
        self._system.constants[:] = self._constants
        # An integral begins at 0, so its errors count against what it will come to. A first life
        # finds that out, and one that comes to far less is lived again.
        sizes = self._sizes.setdefault((kind, paired), np.full(e.rows, math.inf))
        sizes[: e.states] = [1, *(x.negligible for x in spec(self.model).states.values())]
        for _ in range(3):
            s.absolute[: e.rows * WIDTH] = np.repeat(RTOL * sizes, WIDTH)
            steps = self._live(
                *(s, self._system.work, self._places, given, starts, edges, seen, path),
                *(self._earlier, e.young, e.ageless and whole, self.model.season_length),
                self._method.longest_step or math.inf,
            )
            if steps < 0:
                raise SimulationError(self._why_it_failed(steps, kind))
            if not whole or edges[-1] < math.inf:
                break
            found = abs(seen[-1]).max(axis=1)
            found[: e.states] = 0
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
