"""The data that `fit` takes, as a user states them."""

from collections.abc import Callable, Mapping, Sequence

from numpy.typing import ArrayLike

from cohorts.core.state import Floats
from cohorts.io.tables.measurements import Picks
from cohorts.io.tables.missing_codes import Missing
from cohorts.io.tables.reader import Where
from cohorts.studies.fitting.observation import Measure, Observation
from cohorts.studies.fitting.series_observation import SeriesObservation
from cohorts.studies.fitting.size_observation import SizeObservation


class Stated:
    """The public face of an `Observation`, which keeps the likelihood's methods out of sight."""

    _observation: Observation

    def __repr__(self) -> str:
        return repr(self._observation)


Observations = Stated | Sequence[Stated]


class Observed(Stated):
    """A series for `fit`, and what it is an observation `of`.

    series
        A pandas Series or a DataArray labelled with years, a sequence that begins with the run, or
        a table with years or dates. Years may be missing. A fraction is a time within the season.
    of
        The name of a variable of the result, or a function from the result to a DataArray.
    error
        "lognormal", "normal", "poisson" or "negative_binomial".
    scale
        Whether the series is only proportional to that quantity. The catchability is estimated.
    sd
        The standard deviation of a normal error, or of a lognormal one's logarithm, if it is
        known: one number, a Series by year or a column's heading. A column headed CV is
        converted. By default it is estimated.
    column, date, where, missing
        Which column and rows of a table to take, as in `read_series`.
    """

    def __init__(
        self,
        series: object,
        of: Measure,
        *,
        error: str = "lognormal",
        scale: bool = False,
        sd: object = None,
        column: str | None = None,
        date: str | None = None,
        where: Where = None,
        missing: Missing = None,
    ) -> None:
        picks = Picks(column, date, where, missing)
        self._observation = SeriesObservation(series, of, error, scale, sd, picks)


class ObservedSizes(Stated):
    """Size frequencies for `fit`: how many of each year's sample were in each class.

    table
        A path or a DataFrame, with the columns `year`, `lower`, `upper` and `count`. A blank edge
        is open. docs/tables.md lists the other forms that it may have.
    of
        What was sampled: "number", "catch_by_size", or a function from the result to such numbers.
    by
        The variable that was measured. By default it is `length`, or else the first trait or state.
        It may be an IPM's category, or "age" in a cohort model. Whole ages need no `edges`.
    selectivity
        How well the gear catches each size. A function of an array of sizes, or the name of such a
        function of the model, whose parameters can then be fitted.
    cv
        How much sizes vary within one of the model's cohorts or classes, as a coefficient of
        variation. A number, or the name of a parameter of the model. Cohorts' sizes need it.
    sample_size
        The effective size of each sample: one number, a Series by year or a column's heading. By
        default it is the number counted, which is too high if the animals were caught in groups.
    edges
        The edges of the classes, for a table that does not have them.
    columns
        Your headings for those names, as in `columns={"n": "count"}`.
    where
        Picks rows, as in `{"fleet": 1}`. The rows of several values in a list are added up.
    """

    def __init__(
        self,
        table: object,
        of: Measure = "number",
        *,
        by: str | None = None,
        selectivity: str | Callable[[Floats], ArrayLike] | None = None,
        cv: float | str | None = None,
        sample_size: object = None,
        edges: ArrayLike | None = None,
        columns: Mapping[str, str] | None = None,
        where: Where = None,
    ) -> None:
        self._observation = SizeObservation(
            table, of, by, selectivity, cv, sample_size, edges, columns, where
        )
