"""An observed series, such as an index of abundance or the catches."""

import math
from functools import partial
from typing import Self

import numpy as np

from cohorts.core.errors import ParameterError, SimulationError, suggestion
from cohorts.core.model import Model
from cohorts.core.seasons import require_one_length
from cohorts.core.state import Floats
from cohorts.io.tables.measurements import Picks
from cohorts.io.tables.observations import read_readings
from cohorts.numerics.differences import second_difference
from cohorts.studies.fitting.error_families import FAMILIES, Mask, Spread
from cohorts.studies.fitting.observation import (
    REPLICATE,
    Arrays,
    Comparison,
    Errors,
    Measure,
    Observation,
    checked_measure,
    for_each_time,
)

_STEP = 0.01  # relative, of the finite difference for a scale or a spread
_LEAST_RISE = 1e-5  # over that step; with less, the data do not determine it


class SeriesObservation(Observation):
    """The arguments are those of `Observed`."""

    def __init__(
        self, series: object, of: Measure, error: str, scale: bool, sd: object, picks: Picks
    ) -> None:
        self.of = checked_measure(of, "total_biomass")
        self.error = str(error).lower().replace(" ", "_")
        if self.error not in FAMILIES:
            raise ParameterError(f"There is no error {error!r}. {suggestion(error, FAMILIES)}")
        if not isinstance(scale, bool | np.bool_):
            raise ParameterError(
                f"scale must be True or False, not {scale!r}. If the catchability is known, divide "
                "the series by it."
            )
        self.scale, self.family = bool(scale), FAMILIES[self.error]
        usual = of if isinstance(of, str) else "series"
        readings = read_readings(series, usual, picks, sd, self.error)
        self.name, self.as_in_a_result = readings.name or usual, readings.as_in_a_result
        self.axis = readings.axis
        rows = self._take_labels(readings.labels, ~np.isnan(readings.values))
        self.values = readings.values[rows]
        if (odd := ~self.family.allows(self.values)).any():
            raise ParameterError(
                f"{self.name} is {self.values[odd][0]:g} in {self.when(odd)}, and a {self.error} "
                f"error needs {self.family.needs or 'a finite number'}. Leave a value blank if it "
                f"is missing, or choose another error from: {', '.join(FAMILIES)}."
            )
        if sd is not None and self.family.spread_name != "sd":
            raise ParameterError(f"A {self.error} error has no sd. Leave it out.")
        self.sd = None if sd is None else for_each_time("sd", readings.sd, self)
        if self.count <= len(self.estimated):
            raise ParameterError(
                f"{self.name} has too few values to estimate its {' and '.join(self.estimated)}. "
                "Give more of them, or pass sd= if the error is known."
            )
        if scale and not self.values.any():
            raise ParameterError(f"{self.name} is always 0, so it has no scale to estimate.")

    def __repr__(self) -> str:
        return f"<Observed {self.name}: {self.count} values, {self.error} error>"

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def estimated(self) -> list[str]:
        spread = self.family.spread_name if self.sd is None else None
        return ["scale"] * self.scale + ([spread] if spread else [])

    def expected(self, result: Arrays, model: Model) -> Floats:
        if self.axis == "elapsed" and self.season_length is not None:
            require_one_length(self.name, self.season_length == model.parameters["season_length"])
        result, name = self.quantity(result)
        dims = [dim for dim in result.dims[name] if dim != REPLICATE]
        if len(dims) > 1:
            raise ParameterError(
                f"{name} is over {' and '.join(dims)}, and {self.name} is one series. Choose or "
                f'add up with a function, as in of=lambda run: run.{name}.sum("{dims[-1]}").'
            )
        values = np.asarray(result.values[name], dtype=float)
        if not dims:
            return np.repeat(values[..., None], self.count, axis=-1)
        return values.T[self._rows(result, dims[0], values.shape[-1])].T  # as it lies in memory

    def predicted(self, result: Arrays, model: Model) -> Floats:
        predicted = self.expected(result, model)
        name = self.of if isinstance(self.of, str) else f"The function for {self.name}"
        if not (possible := self.family.is_possible(self.values, predicted)).all():
            first = predicted[~possible][0]
            hint = " Has the population died out?" if first == 0 else ""
            if math.isnan(first):
                hint = " What is counted once a year has no value within a season or at the start."
            raise SimulationError(
                f"{name} is {first:g} in {self.when(~possible)}, where {self.name} has "
                f"{self.values[~possible][0]:g}.{hint}"
            )
        if self.scale and not predicted.any():
            raise SimulationError(f"{name} is always 0. Has the population died out?")
        return predicted

    def compared(self, predicted: Floats, spread: Spread | None = None) -> Comparison:
        family, seen = self.family, self.values
        if spread is None:
            spread = family.best_spread(seen, predicted, self.scale) if self.sd is None else self.sd
        scale = family.best_scale(seen, predicted, spread) if self.scale else 1.0
        return self.compared_at(predicted, Errors(scale, spread))

    def compared_at(self, predicted: Floats, errors: Errors) -> Comparison:
        fitted, spread = errors.scale * predicted, self._spread(errors)
        residuals = self.family.residuals(self.values, fitted, spread)
        total = -float(self.log_likelihoods(predicted, errors))
        return Comparison(total, residuals, fitted, errors.scale, spread)

    def log_likelihoods(self, expected: Floats, errors: Errors) -> Floats:
        fitted = errors.scale * expected if self.scale else expected
        return self.family.log_densities(self.values, fitted, self._spread(errors)).sum(axis=-1)

    def standardised(self, predicted: Floats, errors: Errors) -> tuple[Floats, Floats]:
        fitted, spread = errors.scale * predicted, self._spread(errors)
        deviations = self.family.deviations(fitted, spread) / errors.scale
        return self.family.standardised(self.values, fitted, spread), deviations

    def at(self, rows: Mask) -> Self:
        return super().at(rows).changed(sd=None if self.sd is None else self.sd[rows])

    def _spread(self, errors: Errors) -> Spread:
        return errors.spread if self.sd is None else self.sd

    def redrawn(self, fit: Comparison, rng: np.random.Generator) -> Self:
        return self.changed(values=self.family.redrawn(self.values, fit.fitted, fit.spread, rng))

    def relative_variances(self, fit: Comparison) -> list[float]:
        """The squared relative errors of what is `estimated`, were the parameters known."""

        def scaled(name: str, factor: float) -> float:
            mean, spread = (factor, 1) if name == "scale" else (1, factor)
            each = self.family.log_densities(self.values, mean * fit.fitted, spread * fit.spread)
            return -float(each.sum())

        least = fit.negative_log_likelihood
        rises = [second_difference(partial(scaled, x), 1.0, _STEP, least) for x in self.estimated]
        return [_STEP**2 / rise if rise > _LEAST_RISE else math.nan for rise in rises]
