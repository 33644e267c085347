"""A model's vital rates and flows over its first trait, for plotting."""

import numpy as np
import xarray as xr

from cohorts.core.model import default_start
from cohorts.core.results import Labelled, labelled
from cohorts.core.state import Value
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.categories import OverCategory
from cohorts.engines.mesh.size_classes.classes import Classes
from cohorts.engines.mesh.size_classes.shares import beyond_edges, class_shares
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.engines.mesh.vital_rates.population import call
from cohorts.families.distributions import as_distribution
from cohorts.families.projection_model import IntegralProjectionModel

_QUANTILES = (0.05, 0.5, 0.95)


def vital_rate_curves(model: IntegralProjectionModel) -> xr.Dataset:
    """In the starting population, for each value of a category or the middle of a second trait."""
    year = Year(model, None)
    classes = year.classes
    population = year.population(classes.split(year.starting_numbers(default_start(model))))
    routes = {x.name: x for x in year.routes(population, population)}  # which refuses nonsense
    year.recruit_survival(population)
    sizes: list[Value] = list(classes.sizes)
    about = [f"Vital rates of {type(model).__name__}"]
    for second in classes.traits[1:]:
        sizes[1] = (second.lower + second.upper) / 2
        about.append(f"at {second.name} {sizes[1]:.4g}")
    curves, coords = {}, classes.coords()
    for name in [x for x in year.vital_rates if x != "flows" and classes.names]:
        if name in routes and not classes.traits:
            curves[name] = _next_values(routes[name], classes)
        else:
            curves[name] = _curve(name, call(getattr(model, name), sizes, population), classes)
    from_stages = []
    flows = call(model.flows, sizes, population) if "flows" in year.vital_rates else ()  # type: ignore[attr-defined]
    for k, flow in enumerate(flows, 1):
        to = flow.to if isinstance(flow.to, str) else "the classes"
        route = f"{'births ' * flow.birth}to {to}"
        if flow.origin:
            from_stages.append((f"{flow.origin}: {route}", float(flow.rate)))
        else:
            curves[f"flow_{k}"] = _curve(f"flow: {route}", flow.rate, classes)
    if from_stages:
        names, rates = zip(*from_stages, strict=True)
        curves["flows"] = labelled("stage_flow", rates, "", "flow from a stage, per head")
        coords["stage_flow"] = labelled("stage_flow", names, "", "flow")
    if classes.category and not classes.traits:
        coords["destination"] = labelled("destination", classes.sizes[0], "", "next value")
    about += ["in its starting population"] if year.density_dependence else []
    dims = {dim for curve in curves.values() for dim in curve.dims}
    coords = {name: x for name, x in coords.items() if x.dims[0] in dims}
    return xr.Dataset(curves, coords, {"about": " ".join(about)})


def _curve(name: str, answer: Value, classes: Classes) -> Labelled:
    """A rate in each class, or the quantiles of a distribution."""
    axes = 1 if len(classes.traits) > 1 else len(classes.shape)
    dims, shape = classes.dims[::-1][-axes:], classes.shape[-axes:]
    distribution = as_distribution(answer[0] if isinstance(answer, tuple) else answer)
    if distribution is None:
        return labelled(dims, np.broadcast_to(answer, shape), "", name.replace("_", " "))
    first = classes.traits[0]
    shares = np.broadcast_to(class_shares(distribution, first), (*shape, first.classes))
    below = np.pad(shares.reshape(-1, first.classes).cumsum(axis=1), [(0, 0), (1, 0)])
    if first.edges == "lose":
        below += np.broadcast_to(beyond_edges(distribution, first)[0], shape).reshape(-1, 1)
    limits = np.reshape([np.interp(_QUANTILES, x, first._bounds) for x in below], (*shape, -1))
    return labelled((*dims, "quantile"), limits, first.unit, f"{name}: 5, 50, 95%")


def _next_values(route: Route, classes: Classes) -> Labelled:
    """For a category alone, the chance that each value leads to each other."""
    transfer = route.to.transfer
    if not isinstance(transfer, OverCategory):
        return labelled(classes.dims, np.ones(classes.count), "", f"{route.name}: {route.to.stage}")
    shares = np.broadcast_to(transfer.shares, (classes.count, classes.count))
    about = f"{route.name}: next {classes.names[0]}"
    return labelled((*classes.dims, "destination"), shares, "", about)
