"""A year on the mesh as compiled code: for a run, and for the years of a steady problem."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cohorts.compiler.replay.recording import Recorded, Tape
from cohorts.compiler.stand_in import Untraceable, refusals_raised
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh.mesh_year import Year
from cohorts.families.projection_model import IntegralProjectionModel

if TYPE_CHECKING:
    from cohorts.compiler.replay.machine import Replay
    from cohorts.engines.mesh.matrix_year import MatrixYear

type AnyYear = Year | MatrixYear

MOST = 1e200  # individuals, which leaves room for a year of growth before a float overflows


class Taped(NamedTuple):
    numbers: Recorded
    following: Recorded
    observed: list[Recorded]
    forced: list[Recorded]


def taped(
    year: AnyYear,
    start: Floats,
    values: Mapping[str, float],
    wanted: Callable[[Value, dict[str, Value]], Iterable[Value]] = lambda _, x: x.values(),
    signed: bool = False,
) -> Taped | None:
    """The year from this `start`, with these forced `values` as inputs. None if it is refused.

    `wanted` gives what is to be observed, from the numbers and from what the year observes.
    """
    tape = Tape(len(year.classes.shape) if isinstance(year, Year) else 1, signed)
    numbers = tape.given(start, "input")
    forced = {name: tape.given(x, f"forced {name}") for name, x in values.items()}
    try:
        with np.errstate(all="ignore"), refusals_raised():
            following, observed = year.standing_in(forced).step(numbers)
            if not numbers.sum() < MOST:
                return None
            kept = list(wanted(numbers, observed))
    except Exception, Untraceable:  # a real error is raised again, from the plain year
        return None
    if not isinstance(following, Recorded):  # nobody is ever left
        return None
    kept = [x if isinstance(x, Recorded) else tape.given(x) for x in kept]
    return Taped(numbers, following, kept, list(forced.values()))


def recorded(
    year: AnyYear, start: Floats, series: Mapping[str, Floats], row: int = 0, signed: bool = False
) -> Replay | None:
    """The year from this `start`, in this `row` of the forced `series`. None if it is refused."""
    if any(values.ndim > 1 for values in series.values()):
        return None
    if not (tape := taped(year, start, {k: x[row] for k, x in series.items()}, signed=signed)):
        return None
    from cohorts.compiler.replay.machine import Replay  # numba is slow to import

    forced = list(zip(tape.forced, series.values(), strict=True))
    return Replay(tape.numbers, tape.following, tape.observed, forced)


class Replays:
    """The latest recording along a branch, for any census and any value of the `varied` parameters.

    One that shapes a matrix cannot be an input, and then a recording serves only its own model.
    """

    def __init__(self, varied: Collection[str]) -> None:
        self._varied, self._trusted = varied, True
        self.replay: Replay | None = None

    def record(self, year: Year, census: Floats) -> bool:
        """Whether a new recording was made."""
        if not (self._trusted and year.recordable):
            return False
        values = year.model.parameters
        inputs = {name: values[name] for name in self._varied if type(values[name]) is float}
        for self._inputs in [inputs, {}] if inputs else [{}]:
            series = {name: np.array([value]) for name, value in self._inputs.items()}
            self.replay, self._values = recorded(year, census, series, signed=True), dict(values)
            if self.replay:
                self._model, self._history = year.model, np.empty((2, self.replay.width))
                return True
        return False

    def distrust(self) -> None:
        self._trusted, self.replay = False, None

    def step(self, model: IntegralProjectionModel, census: Floats) -> Floats | None:
        """None for another model, or if an `if` or a check on a rate goes the other way."""
        if not self.replay:
            return None
        if model is not self._model:
            if (values := model.parameters) | self._inputs != self._values:
                return None
            self._model, self.replay.series[:, 0] = model, [values[name] for name in self._inputs]
        self._history[0, : len(census)] = census
        return self._history[1, : len(census)].copy() if self.replay(self._history, 0, 1) else None
