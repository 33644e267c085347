"""Where the cohorts sit. One model can be run by several of these."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from cohorts.core.errors import ParameterError
from cohorts.core.parameters import parameter
from cohorts.core.run import Method

if TYPE_CHECKING:
    import xarray as xr

MERGE_BINS = 60  # over a trait's range, by default
COHORT_MODEL_CLASSES = 200  # of a mesh, by default, since a cohort model has no number of its own


class _ForCohorts(Method):
    """What the methods that can run a cohort model have in common."""

    max_steps: int = parameter(200_000, above=0, about="steps in one season before a run gives up")
    longest_step: float | None = parameter(
        None,
        above=0,
        about="in a cohort model's unit of time; what lasts half of it is never missed",
    )
    max_cohorts: int = parameter(10_000, above=0, about="cohorts alive at once")
    offspring_nodes: int = parameter(
        9, within=(1, 100), about="cohorts for young that vary in size"
    )
    compiled: bool = parameter(True, about="False runs a cohort model as plain Python, to debug it")


class _WithoutChance(_ForCohorts):
    """Continuous births are gathered into cohorts, and finer settings show the numerical error."""

    cohorts_per_year: int = parameter(
        20, within=(1, 10_000), about="into which continuous births are gathered"
    )

    def _refined(self, run: xr.Dataset) -> Self:
        step = run.attrs.get("longest_step")
        return self.replace(
            longest_step=step and step / 2.5,  # a hundredth of the error, at fifth order
            max_cohorts=4 * self.max_cohorts,
            cohorts_per_year=min(2 * self.cohorts_per_year, 10_000),
            offspring_nodes=min(self.offspring_nodes + 6, 100),
        )


class Mesh(_WithoutChance):
    """The default method of IPMs: numbers pass between fixed size classes once a year.

    A cohort model's season is solved as for `MovingCohorts`. At each census, those aged one year or
    more are shared between the two nearest classes, which keeps their number and their mean size.
    """

    classes: int | None = parameter(
        None,
        within=(2, 20_000),
        about="of the first trait, in place of the model's own number; for a cohort model, 200",
    )

    def _refined(self, run: xr.Dataset) -> Self:
        if run.attrs["layout"] == "cohorts":
            return super()._refined(run).replace(classes=2 * (self.classes or COHORT_MODEL_CLASSES))
        if "size_class" not in run.dims:
            raise ParameterError(
                "Without a continuous trait a model is run exactly, and has no numerical error."
            )
        return self.replace(classes=2 * run.sizes["size_class"])


class MovingCohorts(_WithoutChance):
    """The default method of cohort models: cohorts are carried along by growth.

    A cohort model's season is solved in adaptive steps, and its cohorts merge only if there is a
    `merge_width`. In an IPM, each cohort is split at the quadrature nodes of its growth, and those
    that end up close together are merged.
    """

    growth_nodes: int = parameter(5, within=(1, 100), about="parts of an IPM's cohort as it grows")
    merge_width: float | None = parameter(
        None,
        above=0,
        about="of the bins of size in which cohorts merge; for an IPM, 1/60 of the trait's range",
    )

    def _refined(self, run: xr.Dataset) -> Self:
        """All together: narrower bins alone soon stop helping."""
        width, nodes = run.attrs.get("merge_width"), min(self.growth_nodes + 2, 100)
        return super()._refined(run).replace(growth_nodes=nodes, merge_width=width and width / 2)


class Individuals(_ForCohorts):
    """Whole animals with random fates, in a lake of a given `area` or `volume`.

    Either is in the unit that the model's numbers are per, and results stay in that unit.
    """

    area: float | None = parameter(None, above=0, about="size of the lake")
    volume: float | None = parameter(None, above=0, about="the same, by its other name")
    classes: int | None = parameter(None, within=(2, 5000), about="as for Mesh, in an IPM")
    draws_per_season: int = parameter(15, within=(1, 10_000), about="of deaths, in a cohort model")

    _random = True

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if (self.area is None) == (self.volume is None):
            raise ParameterError(
                "Give the lake's size once: Individuals(area=...) or (volume=...)."
            )

    @property
    def _lake(self) -> float:
        return self.area or self.volume or 0.0

    def _refined(self, run: xr.Dataset) -> Self:
        raise ParameterError(
            "A run of Individuals differs from the next by chance, which hides any numerical "
            'error. Sweep over {"seed": range(20)} to see by how much.'
        )


class Stages(Method):
    """The method of food webs: biomass flows between fixed nodes, in adaptive steps."""

    max_steps: int = parameter(200_000, above=0, about="steps in one season before a run gives up")
