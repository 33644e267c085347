"""The compiled equations of one life, and the arrays that they work in."""

import ctypes
import dataclasses
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.compiler.kernels.life_equations import DISCOUNT, KNOT, PAIRED, LifeEquations
from cohorts.compiler.kernels.machine_code import machine_code
from cohorts.compiler.kernels.newborn_equations import trace_newborn
from cohorts.compiler.kernels.source import Kernel
from cohorts.compiler.kernels.summaries import traced_summaries
from cohorts.compiler.kernels.system import OBSERVE, SIZE, new_system
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.compiler.tracing import formulas
from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.model import spec
from cohorts.core.state import Floats
from cohorts.engines.lifetime import life_steps
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.compiling import aligned_zeros, new_record
from cohorts.numerics.runge_kutta import PREPARE, new_stepper
from cohorts.numerics.vectors import WIDTH

RTOL = 1e-11  # a Jacobian is from differences between lakes that are 1e-5 apart


class LifeBatch(NamedTuple):
    """Lives to be followed together. `life_steps.live` says what the arrays are."""

    species: int
    given: Floats
    starts: Floats
    edges: Floats
    whole: bool  # whether they go on from birth, and not from a new start at each edge
    label: object  # the same for lives whose integrals are of about the same size


@lru_cache(maxsize=8)
def _last_written(name: str) -> list[tuple[object, LifeEquations, Kernel]]:
    """A class is often asked again at other parameters, which leave its equations as they are."""
    return []


class LifeKernel:
    """It serves every model for which the `traced` equations hold, given that one's constants."""

    def __init__(self, model: CohortModel, method: MovingCohorts) -> None:
        if not method.compiled:
            raise ParameterError(
                f"The life history of {type(model).__name__} is followed in compiled code, so not "
                f"with {method}. Pass method=cohorts.MovingCohorts()."
            )
        traced, newborn = trace_model(model), trace_newborn(model)
        summaries = traced_summaries(model)
        for part in filter(None, [newborn, *summaries.values()]):
            traced = dataclasses.replace(traced, frozen=traced.frozen | part.frozen)
        own = {name: x.formula for name, x in summaries.items()}
        read = traced, newborn and newborn[:2], own, [*spec(model).states.items()]
        last = _last_written(type(model).__qualname__)
        e, kernel = next((x[1:] for x in last if x[0] == read), (None, None))
        if not (e and kernel):
            kernel = Kernel((e := LifeEquations(model, traced, newborn, own)).for_kernel)
            last[:] = [(read, e, kernel)]
        self.traced, self.equations, switches = traced, e, e.for_kernel.switches
        self._code = machine_code(kernel.source, f"the life history of {type(model).__name__}")
        self.constants_of = formulas.Constants([*e.constants_at_birth, *kernel.constants])

        # The rows of what is given.
        leaves = [*e.environment, *e.sums, DISCOUNT, formulas.SPECIES, PAIRED, *e.frame]
        leaves += [*e.partners, KNOT, *e.cubics]
        self.n_given, self.discount, self.knot = len(leaves), *map(leaves.index, [DISCOUNT, KNOT])
        self.species, self.paired = map(leaves.index, [formulas.SPECIES, PAIRED])
        self.frame = slice(self.paired + 1, self.knot - len(e.partners))
        self.partner = slice(self.frame.stop, self.knot)
        spare = kernel.room.work_rows  # a row for those that no formula reads
        self._places = np.array(
            [kernel.work.index(x) if x in kernel.work else spare for x in leaves]
        )

        size = new_record(SIZE)
        size.count = size.row = WIDTH
        room = kernel.room._replace(work_rows=spare + 1)
        self._system = new_system(size, np.zeros(len(kernel.constants)), WIDTH, room)
        self._rates = e.rows + len(switches.all) + 1
        s = self._stepper = new_stepper((self._rates + 1) * WIDTH, RTOL, method.max_steps)
        s.now.equations = ctypes.cast(self._code, ctypes.c_void_p).value
        s.now.system, s.now.holds = self._system.address, bool(switches.held)
        s.now.variables, s.now.row, s.relative[:] = e.rows * WIDTH, WIDTH, RTOL
        for kind, found in switches.kinds.items():
            s.now[kind] = len(found)
        self._live: Callable[..., int] = entry_point(
            life_steps.live, life_steps.signature(s), "life histories"
        )
        self._ask: Callable[..., None] = entry_point(
            life_steps.ask, life_steps.signature_of_ask(s), "the rates of a life"
        )
        self._out = aligned_zeros(max(self._rates, len(e.for_kernel.outputs) + 1) * WIDTH)
        self._earlier = np.zeros(e.states * WIDTH)
        self._max_steps, self._longest = method.max_steps // 10, method.longest_step or math.inf
        self._unknown_sizes = np.full(e.rows, math.inf)
        self._unknown_sizes[: e.states] = [1, *(x.negligible for x in spec(model).states.values())]
        self._sizes: dict[object, Floats] = {}  # that the integrals last came to

    def followed(
        self, model: CohortModel, constants: Floats, lives: LifeBatch, noted: bool = False
    ) -> tuple[Floats, Floats]:
        """[stretch, row, lane] at each edge but the first; and each step, if they are `noted`."""
        e, max_steps = self.equations, self._max_steps + 8 * len(lives.edges)
        seen = np.empty((len(lives.edges) - 1, e.rows, lives.given.shape[-1]))
        path = np.empty((max_steps * noted, 2 + e.rows))
        self._system.constants[:] = constants
        if (sizes := self._sizes.get(lives.label)) is None:
            sizes = self._sizes[lives.label] = self._unknown_sizes.copy()
        for _ in range(3):
            steps = self._live(
                *(self._stepper, self._system.work, self._places, lives.given, lives.starts),
                *(lives.edges, seen, path, self._earlier, sizes, e.young, e.moments.start),
                *(e.ageless and lives.whole, model.season_length, self._longest, max_steps),
            )
            if steps < 0:
                raise SimulationError(self._why_it_failed(model, steps, lives.species))
            if not self._earlier[life_steps.TOO_LAX]:
                break
        return seen, path[:steps]

    def asked(
        self, constants: Floats, task: int, given: Floats, ages: Floats, variables: Floats
    ) -> Floats:
        """[row of the kernel's `out`, individual]"""
        rows = len(self.equations.for_kernel.outputs) + 1 if task == OBSERVE else self._rates
        answers = np.empty((rows, given.shape[1]))
        self._system.constants[:] = constants
        arrays = (np.ascontiguousarray(x, float) for x in (given, ages, variables))
        own = self._stepper, self._system.work, self._places
        self._ask(*own, PREPARE | task, *arrays, self._out, answers)
        return answers

    def _why_it_failed(self, model: CohortModel, status: int, species: int) -> str:
        now = self._stepper.now
        who = f"The {model.species[species]}" if model.species else "An individual"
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
