"""What an integral projection model's fishery selects, keeps and releases in each class.

A size limit seldom lies on the edge of a class. So a class is cut into parts wherever a fleet's
function jumps along the first trait, and the catch is continuous in the limit.
"""

import copy
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from cohorts.compiler.replay.recording import Recorded
from cohorts.core.errors import ModelError, users_fault
from cohorts.core.model import spec
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, Integers, Value
from cohorts.engines.mesh.baranov import Part
from cohorts.engines.mesh.size_classes.jumps import JumpFinder, TooRough
from cohorts.engines.mesh.size_classes.size_limits import share_within, size_ranges
from cohorts.engines.mesh.vital_rates.answers import Unknown
from cohorts.engines.mesh.vital_rates.population import MeshPopulation, takes
from cohorts.engines.mesh.vital_rates.rates import VitalRates
from cohorts.engines.mesh.vital_rates.values import CHANCE, as_values, checked
from cohorts.families.arguments import Function
from cohorts.families.fleets import SHARES, UNNAMED, fates, fleets_of
from cohorts.families.harvest import MORTALITY, legal_sizes
from cohorts.families.projection_model import IntegralProjectionModel

_ON_THE_EDGE = 1e-9  # of a class; a jump that is so near to its edge does not cut it


class Gears(VitalRates):
    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        super().__init__(model, classes)
        self._one_at_a_time: set[str] = set()  # the functions that have refused an array
        self._find_jumps = JumpFinder()

    def _parts(self, census: MeshPopulation) -> list[Part]:
        """For fishing through the season. As a vital rate, "selectivity" stands for all fleets."""
        if self._fished != MORTALITY:
            return self._once("selectivity", census, partial(self._of_fleets, census))
        selectivity, legal = self._selection(census)
        return [Part(legal, {UNNAMED: fates(1.0, selectivity, 1.0, 0.0)})]

    def _selection(self, census: MeshPopulation) -> tuple[Value, Value]:
        """The gear's selectivity, and the share of each class that may be kept."""
        legal = self._within_limits(census)
        return np.minimum(self.rate("selectivity", census), 1), legal

    def _within_limits(self, census: MeshPopulation) -> Value:
        """The share of each class that is within the size limits."""
        if self.model.harvest_min_size is None and self.model.harvest_max_size is None:
            return 1.0

        def length(sizes: list[Floats]) -> Value:
            return as_values("length", self._answer("length", sizes, census), self.classes.shape)

        has_length = "length" in spec(self.model).outputs
        ranges = partial(size_ranges, self.classes, length if has_length else None)
        return share_within(legal_sizes(self.model), *self._once("_ranges", census, ranges))

    def _of_fleets(self, census: MeshPopulation) -> list[Part]:
        model, classes = self.model, self.classes
        shares = {k: [getattr(x, role) for role in SHARES] for k, x in fleets_of(model).items()}
        names = [x for own in shares.values() for x in own if isinstance(x, str)]
        values = {name: getattr(model, name) for name in names}
        functions = [name for name in values if name not in model.parameters]
        of_size = [name for name in functions if not takes(values[name])[1]]
        parts = []
        for share, sizes in self._once("_cuts", census, partial(self._cut, of_size)):
            for name in functions:
                answer = self._of_each(name, sizes if name in of_size else classes.sizes, census)
                values[name] = np.minimum(checked(name, answer, classes, None, *CHANCE), 1)
            fleets = {k: fates(1.0, *(values.get(x, x) for x in own)) for k, own in shares.items()}
            parts.append(Part(share, fleets))
        return parts

    def _of_each(self, name: str, sizes: list[Value], census: MeshPopulation) -> Value:
        """A function with an `if`, or with `38 < length < 50`, is asked one size at a time."""
        function: Function = getattr(self.model, name)
        if name not in self._one_at_a_time:
            try:
                return self._answer(name, sizes, census)
            except ModelError as error:
                if "truth value of an array" not in str(error) or takes(function)[1]:
                    raise
            self._one_at_a_time.add(name)
        try:
            return np.vectorize(function, otypes=[float])(*sizes[: takes(function)[0]])
        except Exception as error:
            fault = users_fault(error, function)
            raise ModelError(f"{type(self.model).__name__}.{name} failed: {fault}") from error

    def _cut(self, functions: list[str]) -> list[tuple[Value, list[Value]]]:
        """Each part's share of its class, and the sizes in its middle."""
        classes = self.classes
        if not (functions and classes.traits and (width := classes.widths[0])):
            return [(1.0, classes.sizes)]
        # The cuts are constants of a recording, so none is made if an input could move them.
        inputs = {k: Unknown() for k, x in self.model.parameters.items() if isinstance(x, Recorded)}
        asked = copy.copy(self)
        asked.model = with_stand_ins(self.model, inputs) if inputs else self.model
        middles, *others = classes.sizes
        lower, census = middles - width / 2, self.population({})

        def profile(sizes: Floats, line: Integers) -> Floats:
            at = [sizes, *(other.ravel()[line] for other in others)]
            answers = (as_values(x, asked._of_each(x, at, census), sizes.shape) for x in functions)
            return np.array([np.broadcast_to(np.asarray(x), sizes.shape) for x in answers])

        cuts: dict[tuple[int, int], list[float]] = {}
        # A curve from a table may end at the outer midpoints, or be known only at the midpoints.
        with suppress(ModelError, TooRough):
            bounds = np.concatenate([middles[:1], lower[1:], middles[-1:]])
            jumps = self._find_jumps(profile, bounds, classes.count // len(middles))
            for line, place in zip(jumps.line, (jumps.below - lower[0]) / width, strict=True):
                if _ON_THE_EDGE < place % 1 < 1 - _ON_THE_EDGE:
                    cuts.setdefault((line, int(place)), []).append(place % 1)
        if not cuts:
            return [(1.0, classes.sizes)]
        ends = np.ones((2 + max(map(len, cuts.values())), *classes.shape))
        ends[0] = 0
        for (line, k), places in cuts.items():
            ends.reshape(len(ends), -1, len(middles))[1 : 1 + len(places), line, k] = places
        return [
            (high - low, [np.where(high > low, lower + width * (low + high) / 2, middles), *others])
            for low, high in pairwise(ends)
        ]
