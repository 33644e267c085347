"""A model's vital rates over its first trait, for plotting."""

from __future__ import annotations

import numpy as np
import xarray as xr

from cohorts.core.results import labelled
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.shares import class_shares
from cohorts.engines.mesh.vital_rates.population import call
from cohorts.families.distributions import as_distribution
from cohorts.families.projection_model import IntegralProjectionModel

_QUANTILES = (0.05, 0.5, 0.95)


def vital_rate_curves(model: IntegralProjectionModel) -> xr.Dataset:
    """In the starting population and, with a second trait, in the middle of its range."""
    year = Year(model, None)
    classes = year.classes
    population = year.population(classes.split(year.starting_numbers(model._default_start())))
    year.routes(population, population)  # refuses what makes no sense
    year.rate("recruit_survival", population)
    first, *second = classes.traits
    sizes = [classes.sizes[0], *((trait.lower + trait.upper) / 2 for trait in second)]
    curves = {}
    for name in year.vital_rates:
        if name == "flows":
            continue
        answer = call(getattr(model, name), sizes, population)
        distribution = as_distribution(answer[0] if isinstance(answer, tuple) else answer)
        if distribution is None:
            values = np.broadcast_to(answer, first.classes)
            curves[name] = labelled("size_class", values, "", name.replace("_", " "))
        else:
            shares = np.broadcast_to(class_shares(distribution, first), (first.classes,) * 2)
            below = np.pad(shares.cumsum(axis=1), [(0, 0), (1, 0)])
            limits = [np.interp(_QUANTILES, row, first._bounds) for row in below]
            curves[name] = labelled(
                ("size_class", "quantile"), limits, first.unit, f"{name}: 5, 50, 95%"
            )
    about = [f"Vital rates of {type(model).__name__}"]
    about += [f"at {trait.name} {size:.4g}" for trait, size in zip(second, sizes[1:], strict=True)]
    about += ["in its starting population"] if year.density_dependence else []
    return xr.Dataset(
        curves, {first.name: classes.coords()[first.name]}, {"about": " ".join(about)}
    )
