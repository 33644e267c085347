"""Compares a compiled kernel with the model's functions called as plain Python."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.biology import species_of
from cohorts.compiler.kernels.equations import Output
from cohorts.compiler.kernels.machine_code import running_sums_for
from cohorts.compiler.kernels.plain import Moment, PlainBiology
from cohorts.compiler.kernels.system import (
    AGE_ROW,
    OBSERVE,
    PRESENT_ROW,
    SIZE,
    SPECIES_ROW,
    Room,
    new_system,
)
from cohorts.core.errors import ModelError, users_fault
from cohorts.core.model import spec
from cohorts.core.seasons import when
from cohorts.core.state import Floats, Value
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel
from cohorts.numerics.compiling import new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import HOLD, PREPARE, RESPOND
from cohorts.numerics.running_sums import FEWEST

# The two round differently, and 1 - exp(-x) for a small x can magnify that a billion times.
_TOLERANCE = 1e-6
_NOTHING = 1e-30  # in exp(-800) ** 0.1, plain Python underflows to 0 and the kernel does not
_NEGLIGIBLE = 1e-12  # of a state or a number of young; for a rate, of its effect in a season
# A difference that so small a relative perturbation of the states can make is due to a kink or to
# rounding. Random perturbations are tried so many times.
_PERTURBATION, _TRIALS = 1e-9, 24
_MOST_COHORTS = 64  # that plain Python goes through, since its time may grow with their cube
_ADVICE = "pass method=cohorts.MovingCohorts(compiled=False) to run the model as plain Python"


class _Quantity(NamedTuple):
    """One number that a kernel computes."""

    function: str
    part: str
    negligible: float


class Check:
    """Checks the kernel of a model with these `outputs`, whose `out` has at most `rows` rows."""

    def __init__(
        self,
        model: CohortModel,
        kernel: Callable[..., None],
        constants: Floats,
        room: Room,
        outputs: list[Output],
        rows: int,
        seasonal: tuple[str, ...] = (),
    ) -> None:
        self._model, self._kernel, self._constants = model, kernel, constants
        self._room, self._outputs, self._rows = room, outputs, rows
        self._biology, self._size = PlainBiology(model, seasonal), new_record(SIZE)

    def cohort(self, moment: Moment, i: int, year: int) -> str | None:
        """Raises if cohort i's values differ. Returns what plain Python raised, if it did.

        Plain Python is slow, so the cohort is put among a few of the others. That is all of them
        only if it would otherwise take another branch.
        """
        sizes = [*moment.states, moment.number][0]
        typical = {i, sizes.argmin(), sizes.argmax(), moment.number.argmax()}
        few = sorted(map(int, typical | {*np.unique(moment.species, return_index=True)[1]}))
        values = self._compiled(moment.only(few))[:, few.index(i)]
        whole = self._compiled(moment)[:, i] if len(few) < len(sizes) <= _MOST_COHORTS else values
        if whole[-1] != values[-1]:
            values = whole
        else:
            moment, i = moment.only(few), few.index(i)
        failure, row = None, 0
        for names, work in self._functions(moment, i):
            rows, row = slice(row, row + len(names)), row + len(names)
            try:
                with np.errstate(all="ignore"):
                    plain = np.array(self._biology.at(moment, work), dtype=float)
            except Exception as error:
                # Compiled code takes 1/0 and exp(1000) to infinity, as numpy does.
                if not (isinstance(error, ArithmeticError) and np.isfinite(values[rows]).all()):
                    failure = failure or self._failure(error, names[0].function, moment, i, year)
                continue
            differs = _differ(values[rows], plain, np.array([x.negligible for x in names]))
            if differs.any():
                differs &= ~self._within_rounding(moment, i, rows, plain)
            if differs.any():
                k = differs.argmax()
                raise ModelError(
                    f"Compiling has changed the meaning of {self._name(names[k])}. "
                    f"{self._where(moment, i, year)} it gives {plain[k]:.9g} as plain Python, but "
                    f"{values[rows][k]:.9g} compiled. Look for `is`, `case True` or `type` on a "
                    "number or an individual, numpy's comparisons added up (its True + True is "
                    "True), rounding right at a jump, an `except`, or something that is changed "
                    f"or kept between calls. Or {_ADVICE}."
                )
        return failure

    def running_sums(self, moment: Moment, year: int) -> None:
        """Compares the running sums with the loop over all pairs, which `cohort` checks."""
        if not self._room.windows or len(moment.number) < FEWEST:
            return
        quick, slow = self._compiled(moment)[:-1], self._compiled(moment, all_pairs=True)[:-1]
        names = [name for names, _ in self._functions(moment, 0) for name in names]
        negligible = np.array([[name.negligible] for name in names])
        for k, i in np.argwhere(_differ(quick, slow, negligible)):
            if not self._within_rounding(moment, i, slice(k, k + 1), slow[k, i]).all():
                raise ModelError(
                    f"Summing over pairs the quick way has changed {self._name(names[k])}. "
                    f"{self._where(moment, i, year)} it is {quick[k, i]:.9g} in place of "
                    f"{slow[k, i]:.9g}. Write its np.interp with max and min, or {_ADVICE}."
                )

    def _functions(
        self, moment: Moment, i: int
    ) -> Iterator[tuple[list[_Quantity], Callable[[list[Individual], Lake], list[Value]]]]:
        """The rows of `_compiled` in turn, with how plain Python gets them."""
        model, biology = self._model, self._biology
        states = dict(zip(spec(model).states, _NEGLIGIBLE * abs(moment.states[:, i]), strict=True))
        per_time = 1 / model.season_length

        def output(
            name: str, parts: list[str | None], fish: list[Individual], lake: Lake
        ) -> list[Value]:
            answer = equations.output(biology, name, fish[i], lake)
            return [answer.get(part, 0) for part in parts]

        for name in dict.fromkeys(name for name, _ in self._outputs):
            parts = [part for function, part in self._outputs if function == name]
            small = _NEGLIGIBLE * per_time if name == "mortality" else 0.0
            yield (
                [_Quantity(name, part or "", small) for part in parts],
                partial(output, name, parts),
            )
        yield (
            [_Quantity("growth", name, small * per_time) for name, small in states.items()],
            lambda fish, lake: equations.growth(biology, fish[i], lake),
        )
        yield (
            [
                _Quantity("fecundity", "", _NEGLIGIBLE),
                *(_Quantity("after_spawning", *x) for x in states.items()),
            ],
            lambda fish, lake: equations.spawning(biology, fish[i], lake),
        )
        levels = zip(
            spec(model).environment, _NEGLIGIBLE * per_time * abs(moment.environment), strict=True
        )
        yield (
            [_Quantity("renewal" + " less intake" * bool(states), *x) for x in levels],
            lambda _, lake: equations.environment_rates(biology, lake),
        )

    def _compiled(self, moment: Moment, all_pairs: bool = False) -> Floats:
        """[value, cohort]: outputs, growth, spawning, the environment's rates and the branch."""
        count, states = len(moment.number), len(moment.states)
        size, row = self._size, whole_blocks(count)
        size.count, size.row = count, row
        size.running_sums = 0 if all_pairs else running_sums_for(count, self._room)
        system = new_system(size, self._constants, row, self._room, np.array(moment.clock))
        lanes = np.minimum(np.arange(row), count - 1)
        work = system.work.reshape(-1, row)
        work[AGE_ROW], work[SPECIES_ROW] = moment.age[lanes], moment.species[lanes]
        work[PRESENT_ROW, :count] = 1
        lake = len(moment.environment)
        first = whole_blocks(lake + len(species_of(self._model)))
        table = np.vstack([np.log(moment.number), moment.states])[:, lanes]
        y = np.concatenate([moment.environment, np.zeros(first - lake), table.ravel()])
        rates = np.zeros(first + self._rows * row)
        seen = np.zeros((2 + states + len(self._outputs), row))
        for task, out in [(PREPARE | HOLD | RESPOND, rates), (OBSERVE, seen)]:
            self._kernel(task, moment.day, y.ctypes.data, out.ctypes.data, system.address)
        growth = rates[first + row :].reshape(-1, row)[:states]
        spawning, outputs, branch = np.split(seen, [1 + states, -1])
        environment = np.tile(rates[:lake, None], row)
        return np.vstack([outputs, growth, spawning, environment, branch])[:, :count]

    def _within_rounding(
        self, moment: Moment, i: int, rows: slice, plain: Floats
    ) -> NDArray[np.bool_]:
        """Whether the kernel gives the plain values for states that are all but the same."""
        random, nearby = np.random.default_rng(0), [self._compiled(moment)[rows, i]]
        categories = spec(self._model).category_rows

        def perturbed(values: Floats) -> Floats:
            return values * (1 + _PERTURBATION * random.uniform(-1, 1, np.shape(values)))

        for _ in range(_TRIALS):
            moved: dict[str, Value] = {
                name: perturbed(getattr(moment, name))
                for name in ("day", "environment", "number", "states")
            }
            moved["states"][categories] = moment.states[categories]
            nearby.append(self._compiled(moment._replace(**moved))[rows, i])
        between = (np.fmin.reduce(nearby) <= plain) & (plain <= np.fmax.reduce(nearby))
        return np.asarray(between | ~_differ(np.array(nearby), plain, 0.0).all(axis=0))

    def _failure(self, error: Exception, function: str, moment: Moment, i: int, year: int) -> str:
        fault = users_fault(error, getattr(self._model, function, None) or self._model.start)
        return (
            f"{self._where(moment, i, year)} {type(self._model).__name__}.{function} fails as "
            f"plain Python with {type(error).__name__}: {fault}"
        )

    def _name(self, quantity: _Quantity) -> str:
        part = f" (for {quantity.part!r})" if quantity.part else ""
        return f"{type(self._model).__name__}.{quantity.function}{part}"

    def _where(self, moment: Moment, i: int, year: int) -> str:
        model = self._model
        values = [*zip(spec(model).environment, moment.environment, strict=True)]
        listed = "".join(f", {name} {value:.6g}" for name, value in values)
        if not spec(model).states:
            return f"{when(model, year, moment.day)}, with{listed[1:]},"
        kind = model.species[int(moment.species[i])] if model.species else "individual"
        own = spec(model).states_in_words(moment.states[:, i], 6)
        listed = f"{own}, age {moment.age[i]:.6g}{listed}"
        now = f"In year {year} on day {moment.day:.6g}"
        now = now if spec(model).yearly else when(model, year, moment.day)
        return f"{now}, for the {kind} with {listed},"


def _differ(a: Floats, b: Floats, negligible: Floats | float) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        close = abs(a - b) <= _TOLERANCE * np.minimum(abs(a), abs(b)) + negligible + _NOTHING
    return np.asarray(~(close | (a == b) | (np.isnan(a) & np.isnan(b))))
