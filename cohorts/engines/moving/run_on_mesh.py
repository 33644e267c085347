"""A cohort model run as an IPM: at each census its cohorts are shared over fixed classes of size.

Of n classes, class k has the size

    x_k = lower + (upper − lower) (k/n)²,

so they are narrowest among the small, for whom a difference matters most. They go on beyond `upper`
by the same rule. A cohort of size x between two classes gives the share (x − x_k)/(x_k+1 − x_k) to
the larger and the rest to the smaller, and both parts keep its other states. So its number and the
mean of every state are conserved. The error is a spread of sizes, and is of second order.

Year classes are kept apart, so that whatever depends on age means what it does for moving cohorts.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.plain import PlainBiology
from cohorts.core.errors import CohortsError, Unsupported, collected_warnings
from cohorts.core.model import spec
from cohorts.core.results import labelled
from cohorts.core.run import Request, caching
from cohorts.core.state import Floats
from cohorts.engines.moving import merging
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import oldest_first
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    moment_of,
    whole_ages,
)
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import COHORT_MODEL_CLASSES

_ENDS = {"mesh_lower": "size at which the mesh begins", "mesh_upper": "size after so many classes"}
_TRIAL_YEARS = 20  # of moving cohorts, which show the range of sizes
# Of the extinction density: the least part that is split off. When that part falls to the
# extinction density and is removed, at most a hundredth of it is lost.
_LEAST_PART = 100
# Another state has a bin for so many classes. Sharing itself sets that state apart by about the
# width of a class, and narrower bins would keep all those parts, to no purpose.
_CLASSES_PER_BIN = 8


class RunOnMesh(CohortRun):
    def __init__(self, model: CohortModel, request: Request) -> None:
        super().__init__(model, request)
        growing = spec(model).growing_states
        self._size = spec(model).size if spec(model).size in growing else growing[0]
        self._row = FIRST_STATE + list(spec(model).states).index(self._size)
        self._valid = spec(model).states[self._size].range
        self._classes: int = request.method.parameters["classes"] or COHORT_MODEL_CLASSES
        self._ends = self._range_of_sizes()
        self._biology = PlainBiology(model)
        self._reads_age = merging.mentions_age(type(model))
        self._population.plan.steered = True

    def restart(self, model: CohortModel, request: Request) -> bool:
        if restarted := super().restart(model, request):
            self._ends = self._range_of_sizes()
        return restarted

    def approximations(self) -> dict[str, float]:
        return {"classes": self._classes} | super().approximations()

    def another(self, model: CohortModel, request: Request) -> RunOnMesh:
        return RunOnMesh(model, request)

    def result(self) -> xr.Dataset:
        """The ends are variables, since a sweep keeps only the attributes that its points share."""
        unit, ends = spec(self._model).states[self._size].unit, zip(_ENDS, self._ends, strict=True)
        variables = {name: labelled((), x, unit, _ENDS[name]) for name, x in ends}
        return super().result().assign({} if self._has_the_names else variables)

    @property
    def _has_the_names(self) -> bool:
        return any(hasattr(self._model, name) for name in _ENDS)

    def _range_of_sizes(self) -> tuple[float, float]:
        """An earlier run's, or as declared, or else as seen in a trial of a fixed length."""
        earlier, valid = self._request.initial, self._valid
        if isinstance(earlier, xr.Dataset) and "mesh_upper" in earlier and not self._has_the_names:
            return earlier.mesh_lower.item(), earlier.mesh_upper.item()
        lower, upper = valid.lowest if valid.above is None else valid.above, valid.highest
        if np.isinf([lower, upper]).any():
            sizes = np.append(self._sizes_in_a_trial(), self.newborn[self._row])
            lower = lower if np.isfinite(lower) else sizes.min()
            upper = upper if np.isfinite(upper) else sizes.max()
        if not lower < upper:
            raise Unsupported(
                type(self._model).__name__,
                f"a Mesh needs a range of {self._size}, and a run from this start shows none. "
                "Declare one with individual_state(within=(..., ...)), or pass "
                "method=cohorts.MovingCohorts().",
            )
        return float(lower), float(upper)

    def _sizes_in_a_trial(self) -> Floats:
        """Forcing is left out, since it may end sooner, and an event, since it may keep a log."""
        request = replace(
            self._request,
            years=_TRIAL_YEARS,
            samples_per_year=1,
            model_in=None,
            forced={},
            seasonal={},
        )
        with collected_warnings(), caching(None):  # the run itself gives its warnings
            make = CohortRun if self._request.seasonal else super().another
            trial = make(self._model, request)
            trial.has_event = False
            with suppress(CohortsError):  # the years before it still show the sizes
                trial.finish()
            sizes = trial.series()[self._size]
        return np.asarray(sizes[np.isfinite(sizes)])

    def _turn_year(self, year: int) -> None:
        super()._turn_year(year)
        table, environment = self.census
        older = whole_ages(year, table[BIRTH_YEAR]) >= 1
        if older.any():
            shared = self._shared(table[:, older], environment, year)
            self._put(oldest_first(np.hstack([shared, table[:, ~older]])), environment)

    def _shared(self, table: Floats, environment: Floats, year: int) -> Floats:
        """The cohorts on the mesh. One that cannot be shared stays whole, in the nearer class."""
        nodes = self._nodes_around(table[self._row])
        below, share = merging.between_nodes(nodes, table[self._row])
        classes = np.array([below, below + 1])
        parts = np.stack([table, table], axis=1)  # [row, smaller or larger, cohort]
        parts[NUMBER] *= [1 - share, share]
        smaller, larger = parts[self._row] = nodes[classes]

        whole = parts[NUMBER].min(axis=0) < _LEAST_PART * self._rarest()
        whole |= smaller <= max(self._ends[0], self._valid.lowest)
        whole |= larger > self._valid.highest
        mature = self._mature(table, environment, year)
        for side in parts.swapaxes(0, 1):  # nobody matures, or the reverse, by being shared
            whole[~whole] = self._mature(side[:, ~whole], environment, year) != mature[~whole]
        parts[:, 0, whole], parts[NUMBER, 1, whole] = table[:, whole], 0.0
        classes[0, whole] += share[whole] > 0.5

        table = parts.reshape(len(table), -1)
        born = table[BIRTH_YEAR].round(6)
        # Those born within one season pool their birthdays, unless the model may ask for them.
        dates = [born] if self._reads_age else [np.floor(born), np.ceil(born)]
        bins = self._classes / _CLASSES_PER_BIN
        others = merging.bins_of_states(self._model, table, bins, but=self._size)
        keys = [table[SPECIES], *dates, classes.ravel(), np.tile(mature, 2), *others]
        return merging.pooled(table, np.array(keys))

    def _nodes_around(self, sizes: Floats) -> Floats:
        """The sizes of the classes near these, since all of them up to a giant may be too many."""
        lower, upper = self._ends
        position = (sizes - lower) / (upper - lower)
        below = np.floor(self._classes * np.sign(position) * np.sqrt(abs(position)))
        k = np.unique([below - 1, below, below + 1, below + 2])  # the outer two against rounding
        return np.asarray(lower + (upper - lower) * (k * abs(k) / self._classes**2))

    def _mature(self, table: Floats, environment: Floats, year: int) -> Floats:
        biology, self._biology.model = self._biology, self._model
        if not biology.has("mature"):
            return np.zeros(table.shape[1])

        def work(everyone: list[Individual], lake: Lake) -> Floats:
            return np.array([biology.ask_for_number("mature", x, lake) != 0 for x in everyone])

        return biology.at(moment_of(table, environment, year, clock=(year,)), work)
