"""Replicates on a mesh or of a matrix model, many at once in a recorded year.

A forced parameter is an input of the recording, unless it shapes a matrix. Each value of one that
does has recordings of its own, and so has each way through the model's `if`s. A year that no
recording serves is done in plain numpy, which also words any failure.

Each new recording is compared with a plain year, and so are the extremes of each input, in a
sample of a fit's trials. If one differs, no recording is used again.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cohorts.core.draws import Draws, in_groups
from cohorts.core.errors import (
    ModelError,
    ParameterError,
    SimulationError,
    Unsupported,
    collected_warnings,
    failing_in,
)
from cohorts.core.model import spec
from cohorts.core.replicates import Replicates, Shapes, copied_failures
from cohorts.core.run import Request, checked_in_full
from cohorts.core.state import Floats, Integers, Value
from cohorts.engines.mesh.catch import counted
from cohorts.engines.mesh.matrix_year import MatrixYear
from cohorts.engines.mesh.mesh_run import is_as_plain, require_countable
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.replayed_year import Taped, taped
from cohorts.engines.mesh.summaries import summaries_of
from cohorts.families.harvest import Harvested
from cohorts.families.matrix_model import MatrixModel
from cohorts.families.projection_model import IntegralProjectionModel, traits_of

if TYPE_CHECKING:
    from cohorts.compiler.replay.batch_machine import BatchReplay

_MOST_BRANCHES = 32  # recordings for one value of what shapes the matrices
_MOST_BYTES = 2e8  # in all recordings
_MOST_AT_ONCE = 16_384
_CLASS_YEARS = 3e7  # in a batch that is replayed, which then takes under a second
_OBSERVATIONS = 4e6  # in a batch
_SHARING_MATRICES, _SHARING_NOTHING = 128, 8  # replicates in a batch of plain years


class _Disagreement(Exception):
    """A recording has not given what a plain year gives."""


class MeshReplicates(Replicates[Harvested]):
    def __init__(
        self, model: IntegralProjectionModel | MatrixModel, request: Request, shapes: Shapes
    ) -> None:
        if spec(model).has_event:
            raise Unsupported(type(model).__name__, "its event is Python. Run it plainly.")
        super().__init__(model, request, shapes)
        self._year: Year | MatrixYear
        if isinstance(model, MatrixModel):
            self._year = MatrixYear(model, request.method)
            self._recordable, self._size = True, self._year.size
        else:
            self._year = Year(model, request.method.parameters["classes"])
            self._recordable, self._size = self._year.recordable, len(self._year.classes)
        self._now: Harvested = model  # of the year in hand
        self._values: list[object] | None = None  # that it was made from
        self._inputs: list[str] | None = None  # until a recording has shown which can be
        self._recordings: dict[tuple[object, ...], list[BatchReplay]] = {}
        self._checked: dict[str, tuple[float, float]] = {}  # the range of each input
        self._thorough = checked_in_full(model, "replicates")
        self._bytes, self._room = 0, np.empty(0)
        self._sizes = [math.prod(shape) for shape in shapes.values()]
        self._columns = np.cumsum([0, *self._sizes])
        # What happens in a year is counted at the next census. The first may be known.
        steps = {name: np.multiply.outer([0, 1], np.ones(x)) for name, x in shapes.items()}
        moved = counted(model, request, steps).values()
        self._first = np.concatenate([[], *(x[0] for x in moved)], axis=None)
        self._late = np.array([not x[1].any() for x in moved])

    def begin(self, draws: Draws) -> None:
        super().begin(draws)
        if self._values is None:
            forced = replace(self.request, forced=draws.values(0), model_in=lambda _: self._now)
            self._year.follow(forced)
        self._numbers = np.zeros((len(draws), self._size))
        for places, start in draws.starts(self.model, self.request):
            try:
                if isinstance(start, str):
                    raise ParameterError(start)
                self._numbers[places] = self._year.starting_numbers(start)
            except ParameterError as error:
                self.failures |= dict.fromkeys(places.tolist(), f"At the start: {error}")
        shape = self._columns[-1], self.request.years + 2, len(draws)
        if len(self._room) < math.prod(shape):  # new memory costs as much as a small model's year
            self._room = np.empty(math.prod(shape))
        self._history = self._room[: math.prod(shape)].reshape(shape)
        self._history[:, 0] = self._first[:, None]
        self._has_begun, self._series = False, np.empty((0, 0, 0))

    def advance(self, pause: int) -> None:
        numbers, failures = self._numbers.copy(), dict(self.failures)
        census = self._history[:, self.years_done].copy()
        try:
            self._work(pause)
            if self._thorough:
                self._check_extremes(pause)
        except _Disagreement:
            self._recordable, self._inputs, self._recordings = False, [], {}
            self._numbers, self.failures = numbers, failures
            self._work(pause)
        if self._has_begun:  # its year was done again, perhaps with another's population
            self._history[:, self.years_done] = census
        self.years_done, self._has_begun = pause, True
        self.at_once = self._best_batch()

    def retake_census(self) -> None:
        self._has_begun = False

    def series(self) -> dict[str, Floats]:
        history, found = self._history[:, : self.years_done + 1], {}
        for (name, shape), start, end in zip(
            self.shapes.items(), self._columns, self._columns[1:], strict=False
        ):
            found[name] = history[start:end].T.reshape(len(self.draws), -1, *shape)
        return found

    def copy(self, sources: Integers) -> None:
        self._numbers = self._numbers.take(sources, axis=0)
        self.failures = copied_failures(self.failures, sources)

    def _work(self, pause: int) -> None:
        forced, count = self.draws.forced, len(self.draws)
        self._done = np.full(count, self.years_done)  # the censuses that each has been observed at
        self._done[list(self.failures)] = pause + 1
        # By place and census: a year that choosing the inputs has already done and recorded.
        self._at_hand: dict[tuple[int, int], tuple[tuple[Floats, Floats], Taped | None]] = {}
        if self._inputs is None:
            self._choose_inputs()
        self._shaping = [name for name in forced if name not in (self._inputs or [])]
        shape = len(self._inputs or []), self.request.years + 1, count
        ahead = slice(self.years_done, pause + 1)
        if self._series.shape != shape:
            self._series = np.empty(shape)
        for row, name in zip(self._series, self._inputs or [], strict=True):
            row[ahead] = forced[name][:, ahead].T
        while (census := int(self._done.min())) <= pause:
            who = np.flatnonzero(self._done == census)
            if self._recordable and self._inputs is not None:
                years = range(census, (census if self._shaping else pause) + 1)
                for group in in_groups(who, (forced[x][who, census] for x in self._shaping)):
                    self._replay(group, years, pause)
                who = who[self._done[who] == census]
            if len(who):
                self._plain_years(who, census, pause)

    def _replay(self, group: Integers, years: range, pause: int) -> None:
        """As far as recordings serve these, which have the same matrices."""
        known = self._known(group[0], years.start)
        for tried in range(_MOST_BRANCHES):
            if tried == len(known) and not self._record(known, group[0], years.start):
                return
            arrays = self._numbers, self._series, self._history, self._done
            known[tried](group, years, pause, *arrays)
            if not len(group := group[self._done[group] == years.start]):
                return

    def _known(self, place: int, census: int) -> list[BatchReplay]:
        key = tuple(self.draws.forced[name][place, census] for name in self._shaping)
        return self._recordings.setdefault(key, [])

    def _plain_years(self, who: Integers, census: int, pause: int) -> None:
        """In the order of their values, so that one after another can use the same matrices."""
        columns = [values[who, census] for values in reversed(self.draws.forced.values())]
        rows = census + np.repeat(self._late, self._sizes).astype(int)
        for place in who[np.lexsort(columns)].tolist():
            try:
                following, observed = self._plain_year(place, census)
            except SimulationError as error:
                self.failures[place], self._done[place] = str(error), pause + 1
                continue
            self._history[np.arange(len(rows)), rows, place] = observed
            self._done[place] += 1
            if census < pause:
                self._numbers[place] = following

    def _plain_year(self, place: int, census: int) -> tuple[Floats, Floats]:
        numbers, year = self._numbers[place].copy(), self.request.first_year + census
        require_countable(numbers, year)
        with failing_in(year, ParameterError, ModelError):
            self._take_up(place, census)
            following, observed = self._year.step(numbers)
            return following, np.concatenate(self._wanted(numbers, observed), axis=None)

    def _take_up(self, place: int, census: int) -> None:
        if (values := [x[place, census] for x in self.draws.forced.values()]) != self._values:
            with collected_warnings():  # they were given as the values were drawn
                model = self.draws.model_at(self.model, place, census)
            if traits_of(model) != traits_of(self.model):
                raise ParameterError("The forcing would move the mesh. Give it one range.")
            self._now, self._values = model, values
            self._year.begin(self.request.first_year)

    def _wanted(self, numbers: Value, observed: dict[str, Value]) -> list[Value]:
        """What a run's `series` has of one census and its year."""
        if isinstance(year := self._year, MatrixYear):
            found = observed | {"abundance": numbers.sum(), "number": numbers}
        else:
            classes, stock = year.classes, year.classes.stock(year.classes.split(numbers))
            sizes = zip(classes.names, classes.sizes, strict=True)
            per_head = {name: values for name, values in sizes if values.dtype.kind != "U"}
            per_head |= {name: observed[name] for name in spec(self.model).outputs}
            found = observed | summaries_of(year, lambda x: np.sum(stock * x), per_head, observed)
            if "number" in self.shapes:
                found["number"] = numbers[: classes.count]
            if "stage_number" in self.shapes:
                found["stage_number"] = numbers[classes.count :]
        return [found[name] for name in self.shapes]

    def _choose_inputs(self) -> None:
        """As many of the forced numbers as can be recorded together."""
        numbers = [name for name in self.draws.forced if name not in self.draws.tables]
        for place in np.flatnonzero(self._recordable & (self._done == self.years_done)).tolist():
            try:
                plain = self._plain_year(place, self.years_done)
            except SimulationError:
                continue

            def serve(names: list[str], place: int = place) -> bool:
                return bool(self._taped(names, place, self.years_done))

            if tape := self._taped(numbers, place, self.years_done):
                self._at_hand = {(place, self.years_done): (plain, tape)}
            else:
                numbers = [name for name in numbers if serve([name])]
                numbers = numbers if serve(numbers) else []
                self._recordable = serve(numbers)
            self._inputs = numbers if self._recordable else []
            return

    def _taped(self, inputs: list[str], place: int, census: int) -> Taped | None:
        values = {name: self.draws.forced[name][place, census] for name in inputs}
        return taped(self._year, self._numbers[place], values, self._wanted)

    def _record(self, known: list[BatchReplay], place: int, census: int) -> bool:
        from cohorts.compiler.replay.batch_machine import BatchReplay  # numba is slow to import

        if self._bytes > _MOST_BYTES or not self._are_matrices_shared():
            return False
        if (place, census) in self._at_hand:
            plain, tape = self._at_hand.pop((place, census))
        else:
            try:
                plain = self._plain_year(place, census)
            except SimulationError:
                return False
            tape = self._taped(self._inputs or [], place, census)
        if not tape:
            return False
        numbers, following, observed, forced = tape
        late = list(zip(observed, self._late.astype(bool).tolist(), strict=True))
        known.append(replay := BatchReplay(numbers, following, late, forced))
        self._bytes += replay.nbytes
        self._check([replay], place, census, plain)
        return True

    def _are_matrices_shared(self) -> bool:
        """Whether some years of the first replicates are alike in all that shapes a matrix."""
        if any(name in self.request.controlled for name in self._shaping):  # nobody knows yet
            return False
        columns = [self.draws.forced[x][:_SHARING_NOTHING].ravel()[:1000] for x in self._shaping]
        return not columns or len(set(zip(*columns, strict=True))) < len(columns[0])

    def _check_extremes(self, pause: int) -> None:
        for name in self._inputs or []:
            values = self.draws.forced[name][:, self.years_done : pause + 1]
            least, most = self._checked.get(name, (math.inf, -math.inf))
            for entry in {values.argmin(), values.argmax()}:
                place, year = divmod(int(entry), values.shape[1])
                if not least <= values[place, year] <= most:
                    census = self.years_done + year
                    self._check(self._known(place, census), place, census)
            self._checked[name] = min(least, values.min()), max(most, values.max())

    def _check(
        self,
        known: list[BatchReplay],
        place: int,
        census: int,
        plain: tuple[Floats, Floats] | None = None,
    ) -> None:
        """One year from this place's present numbers, with its values of that census."""
        series = self._series[:, census, place].reshape(-1, 1, 1).copy()
        history, done = np.zeros((self._columns[-1], 2, 1)), np.zeros(1, dtype=np.int64)
        numbers = self._numbers[place : place + 1].copy()
        for replay in known:
            replay(np.zeros(1, dtype=np.int64), range(1), 1, numbers, series, history, done)
            if done[0]:
                try:
                    expected = np.concatenate(plain or self._plain_year(place, census))
                except SimulationError:
                    raise _Disagreement from None
                replayed = np.append(numbers, history.sum(axis=1))
                if not is_as_plain(replayed, expected, [0, *(numbers.size + self._columns[:-1])]):
                    raise _Disagreement
                return

    def _best_batch(self) -> int:
        if not (self._recordable and self._are_matrices_shared()):
            return _SHARING_MATRICES if self._are_matrices_shared() else _SHARING_NOTHING
        censuses = self.request.years + 1
        most = _CLASS_YEARS / self._size, _OBSERVATIONS / self._columns[-1]
        return max(1, int(min(_MOST_AT_ONCE, min(most) / censuses)))
