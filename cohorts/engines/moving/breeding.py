"""What plain Python does for the compiled cycle when young are due, and between two seasons."""

from collections.abc import Callable

import numpy as np

from cohorts.compiler.kernels.equations import Output
from cohorts.compiler.kernels.plain import PlainBiology
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.core.timetable import has_clutches
from cohorts.engines.moving import categories, merging, newborn
from cohorts.engines.moving.cohort_start import oldest_first
from cohorts.engines.moving.cohort_table import (
    AGE_ROUNDING,
    BIRTH_YEAR,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    PopulationArrays,
    current_moment,
    kind_rows,
    outputs_in,
)
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel, newborn_varies
from cohorts.numerics.runge_kutta import Stepper

_GROWN_UP = 2  # from this age on, neither the summaries nor a fishery tell ages apart


class Breeding:
    """Computes newborns that depend on their mother or the lake, and regroups the parents."""

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._request, self._nodes = request, request.method.parameters["offspring_nodes"]
        self.merge_width = request.method.parameters.get("merge_width")
        self.young_vary = newborn_varies(model) or self._follow_the_season(model)
        overridden = type(model).after_spawning is not CohortModel.after_spawning
        self.changes_category = bool(spec(model).categories) and overridden
        self.regroups = self.changes_category or self.merge_width is not None
        self.fills_its_nodes = False  # fewer cohorts of young than that are exact
        self.pools_ages = False  # all of one age and category, however they differ
        self._chances: list[Floats] = []
        in_python = self.young_vary or self.changes_category
        self._biology = PlainBiology(model, tuple(request.seasonal)) if in_python else None
        ageless = self.merge_width and not merging.mentions_age(type(model))
        self._oldest_apart = _GROWN_UP if ageless else np.inf

    @property
    def reads_time(self) -> bool:
        return bool(self._biology and self._biology.reads_time)

    def _follow_the_season(self, model: CohortModel) -> bool:
        """Whether the young depend on a parameter that varies within the season."""
        tables = {
            newborn.newborn_table(model.replace(**{name: value}), self._nodes).tobytes()
            for name, course in self._request.seasonal.items()
            for value in course.trial_values()
        }
        return len(tables) > 1

    def young(self, model: CohortModel, table: Floats) -> tuple[Floats, int]:
        """The year's table of newborns, and the most columns that it may come to have.

        If the young vary, the first cohort stands in for those of every species until they are due.
        """
        if not self.young_vary:
            young = newborn.newborn_table(model, self._nodes)
            self.fills_its_nodes |= young.shape[1] >= self._nodes
            return young, young.shape[1]
        young = np.zeros((len(table), spec(model).n_species))
        young[NUMBER], young[SPECIES] = 1.0, np.arange(young.shape[1])
        young[FIRST_STATE:] = table[FIRST_STATE:, :1] if table.size else 0.0
        return young, newborn.most_young(model, self._nodes)

    def births_due(
        self, model: CohortModel, outputs: list[Output], p: PopulationArrays, s: Stepper
    ) -> Floats:
        """The young of the pulse, or of the coming interval. The cycle has just observed."""
        moment = current_moment(p, s)
        pulse, count = p.plan.spawning, len(moment.number)
        per_head = p.observed if pulse else outputs_in(p)[outputs.index(("birth_rate", None))]
        births = moment.number * np.nan_to_num(per_head[:count], posinf=0).clip(min=0)
        if not pulse:  # where nobody breeds as yet, the largest may begin to
            size = moment.states[list(spec(model).states).index(spec(model).growing_states[0])]
            for own in (moment.species == k for k in np.unique(moment.species)):
                births[np.where(own, size, -np.inf).argmax()] += not births[own].any()
            middle = (p.plan.interval + 0.5) / p.plan.intervals
            forced = [float(x.at(p.plan.year, middle)) for x in self._request.seasonal.values()]
            moment = moment._replace(clock=(moment.clock[0], *forced))
        assert self._biology
        biology, self._biology.model = self._biology, model

        def work(everyone: list[Individual], lake: Lake) -> Floats:
            now, breeds = biology.model, np.flatnonzero(births)
            if pulse and self.changes_category:
                self._chances = categories.chances_after_spawning(now, biology.call, everyone, lake)
            if not self.young_vary:
                return p.newborn
            mothers = [everyone[i] for i in breeds]
            young = newborn.young_of(now, mothers, births[breeds], lake, self._nodes)
            self.fills_its_nodes |= young.shape[1] >= self._nodes
            return young

        return np.ascontiguousarray(biology.at(moment, work))

    def after_clutch(
        self, model: CohortModel, p: PopulationArrays, share_of: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """The table within the season, once the parents have changed category."""
        table, count = p.table[:, : p.system.size.count], p.system.size.count - p.newborn.shape[1]
        parents = categories.divided(model, table[:, :count], self._chances, share_of)[0]
        return oldest_first(np.hstack([self._pooled(model, parents), table[:, count:]]))

    def _pooled(self, model: CohortModel, parents: Floats) -> Floats:
        if not self.pools_ages:
            return merging.without_twins(parents)
        return merging.pooled(parents, parents[[BIRTH_YEAR, *kind_rows(model)]].round(6))

    def regrouped(
        self,
        model: CohortModel,
        outputs: list[Output],
        p: PopulationArrays,
        share_of: Callable[[Floats, Floats], Floats],
    ) -> Floats:
        """The table at the season's end, once the parents have changed category and merged."""
        table = p.table[:, : p.system.size.count]
        count = table.shape[1] - p.newborn.shape[1] * p.plan.spawns_at_end
        parents, origin = table[:, :count], np.arange(count)
        if self.changes_category and p.plan.spawns_at_end:
            parents, origin = categories.divided(model, parents, self._chances, share_of)
        if self.pools_ages or self.merge_width is None:
            parents = self._pooled(model, parents)
        else:
            name, states = spec(model).size, list(spec(model).states)
            if name in states:
                size = parents[FIRST_STATE + states.index(name)]
            else:
                size = outputs_in(p)[outputs.index((name, None)), origin]
            age = p.plan.year - parents[BIRTH_YEAR]
            # Clutches of one year come of age on different days, so they stay apart.
            age = age.round(6) if has_clutches(model) else np.floor(age + AGE_ROUNDING)
            age = age.clip(max=self._oldest_apart)
            parents = merging.merged(model, parents, size, self.merge_width, age)
        return oldest_first(np.hstack([parents, table[:, count:]]))
