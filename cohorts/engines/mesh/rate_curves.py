"""A model's vital rates over its first trait, for plotting."""

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import default_start
from cohorts.core.results import labelled
from cohorts.core.state import Value
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.shares import beyond_edges, class_shares
from cohorts.engines.mesh.vital_rates.population import call
from cohorts.families.distributions import as_distribution
from cohorts.families.projection_model import IntegralProjectionModel

_QUANTILES = (0.05, 0.5, 0.95)


def vital_rate_curves(model: IntegralProjectionModel) -> xr.Dataset:
    """In the starting population, for each value of a category or the middle of a second trait."""
    year = Year(model, None)
    classes, category = year.classes, year.classes.category
    if not classes.traits:
        raise ParameterError("The model has no trait to draw its vital rates over.")
    population = year.population(classes.split(year.starting_numbers(default_start(model))))
    year.routes(population, population)  # refuses what makes no sense
    year.rate("recruit_survival", population)
    first, *second = classes.traits
    sizes: list[Value] = [classes.sizes[0], *((trait.lower + trait.upper) / 2 for trait in second)]
    dims: tuple[str, ...] = ("size_class",)
    shape: tuple[int, ...] = (first.classes,)
    if category:
        sizes, dims, shape = classes.sizes, classes.dims[::-1], classes.shape
    curves = {}
    for name in year.vital_rates:
        if name == "flows":
            continue
        answer = call(getattr(model, name), sizes, population)
        distribution = as_distribution(answer[0] if isinstance(answer, tuple) else answer)
        if distribution is None:
            values = np.broadcast_to(answer, shape)
            curves[name] = labelled(dims, values, "", name.replace("_", " "))
        else:
            shares = np.broadcast_to(class_shares(distribution, first), (*shape, first.classes))
            below = np.pad(shares.reshape(-1, first.classes).cumsum(axis=1), [(0, 0), (1, 0)])
            if first.edges == "lose":
                below += np.broadcast_to(beyond_edges(distribution, first)[0], shape).reshape(-1, 1)
            limits = np.reshape(
                [np.interp(_QUANTILES, x, first._bounds) for x in below], (*shape, -1)
            )
            curves[name] = labelled((*dims, "quantile"), limits, first.unit, f"{name}: 5, 50, 95%")
    about = [f"Vital rates of {type(model).__name__}"]
    about += [f"at {trait.name} {size:.4g}" for trait, size in zip(second, sizes[1:], strict=False)]
    about += ["in its starting population"] if year.density_dependence else []
    coords = {name: x for name, x in classes.coords().items() if x.dims[0] in dims}
    return xr.Dataset(curves, coords, {"about": " ".join(about)})
