"""Random forcing as process error: from standard normal innovations to each year's values.

A stream of chance has an innovation e(t) at each census, and the normal score

    z(t) = correlation * z(t - 1) + sqrt(1 - correlation²) * e(t)

as in random_years.py. A forced value is the quantile of its distribution that has this score.
Arrays of innovations and scores are [census, stream, replicate].
"""

from dataclasses import replace

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats
from cohorts.studies.forcing import Forcing
from cohorts.studies.random_years import Autoregressive, Dependent
from cohorts.studies.resampled import Column

_TRIED = np.linspace(-3, 3, 61)  # scores, of which no two have the same value if it is continuous


class ProcessError:
    def __init__(self, forcing: Forcing) -> None:
        for name, source in forcing.random.items():
            is_markov = isinstance(source, Dependent) and not isinstance(source, Autoregressive)
            if is_markov or (isinstance(source, Column) and source.values.ndim > 1):
                raise ParameterError(
                    f"The process error of {name} must be single numbers, drawn independently or "
                    "with Autocorrelated. Resampled transitions and matrices cannot be fitted."
                )
        self.forcing, self.sources = forcing, forcing.random
        streams = {source.stream: source for source in self.sources.values()}
        self.stream_of = {name: [*streams].index(x.stream) for name, x in self.sources.items()}
        self.shape = len(forcing.times), len(streams)
        self._correlation, self._before = (
            np.array([[getattr(source, name, default)] for source in streams.values()])
            for name, default in [("correlation", 0.0), ("before", np.nan)]
        )
        self.has_memory = bool(self._correlation.any())

    @property
    def is_continuous(self) -> bool:
        return all(np.diff(source.at_scores(_TRIED)).all() for source in self.sources.values())

    def next_scores(self, previous: Floats | None, innovations: Floats) -> Floats:
        """At one census. The first has no `previous` scores, and is stationary."""
        if not self.has_memory:
            return innovations
        before = self._before if previous is None else previous
        scores = self._correlation * before + np.sqrt(1 - self._correlation**2) * innovations
        return np.where(np.isnan(before), innovations, scores)

    def scores(self, innovations: Floats) -> Floats:
        scores = np.empty_like(innovations)
        for census, own in enumerate(innovations):
            scores[census] = self.next_scores(scores[census - 1] if census else None, own)
        return scores

    def values(self, scores: Floats) -> dict[str, Floats]:
        """Each random parameter, at one census or at all of them."""
        each = self.sources.items()
        return {name: x.at_scores(scores[..., self.stream_of[name], :]) for name, x in each}

    def of_one_run(self, innovations: Floats) -> dict[str, Floats]:
        """Each random parameter at each census, from innovations that may be flat."""
        values = self.values(self.scores(innovations.reshape(*self.shape, 1)))
        return {name: x[:, 0] for name, x in values.items()}

    def fixed(self, innovations: Floats | None = None) -> Forcing:
        """The forcing of one run, in which nothing is left to chance. By default all are 0."""
        values = self.of_one_run(np.zeros(self.shape) if innovations is None else innovations)
        return replace(self.forcing, series=self.forcing.series | values, random={})
