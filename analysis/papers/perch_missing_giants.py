"""Two kinds of giant perch are published that we do not get. Does any start, threshold or reading
of the print bring them? Each row changes one thing, and gives the longest fish (mm).

The last column is a control: the paper has 186 mm there.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from paper import table
from perch import NARROW, PERCH, WIDE

import cohorts
from cohorts.models import Perch

YEARS, KEPT = 300, 100
CASES = {
    "ε = 0.6": WIDE.replace(window_upper=0.6),
    "β = 600": NARROW.replace(voracity=600),
    "β = 1000": NARROW.replace(voracity=1000),
    "ε = 0.4": WIDE.replace(window_upper=0.4),
}
READINGS = {
    "nothing": {},
    **{f"threshold {x:g}": {"extinction_density": x} for x in (1e-12, 1e-30, 1e-40, 1e-50)},
    "x_b as printed": {"birth_mass": 0.001},
    "ξ1 as printed": {"digestion_scale": 5},
    "both as printed": {"birth_mass": 0.001, "digestion_scale": 5},
}
# Half a unit in the last printed digit, for those that decide a large fish's balance.
ROUNDING = {
    "assimilation_efficiency": 0.005,
    "maintenance_scale": 0.0005,
    "maintenance_exponent": 0.005,
    "length_exponent": 0.0005,
}


def longest(model: Perch, **options: object) -> float:
    run = cohorts.simulate(model, YEARS, progress=False, **options)
    return run.max_length[-KEPT:].max().item()


def spread(lengths: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{x:.0f}" for x in (min(lengths), max(lengths))))


def starts() -> Iterator[xr.Dataset | cohorts.State]:
    """The presets' attractors, two lakes that already have giants, and some at random."""
    for preset in ("fixed_point", "four_year", "dwarfs_giants"):
        yield cohorts.simulate(Perch.preset(preset), 0)
    for model in (WIDE.replace(window_upper=0.7), NARROW.replace(voracity=400)):
        run = cohorts.simulate(model, YEARS)
        yield run.sel(time=run.max_length[-KEPT:].idxmax())
    random = np.random.default_rng(0)
    for _ in range(10):
        mass = np.sort(10 ** random.uniform(-1, 3, 5))[::-1]
        number = 10 ** random.uniform(-6, -3, 5) / mass
        fish = cohorts.Cohorts(number=number, irreversible_mass=mass, reversible_mass=0.74 * mass)
        yield cohorts.State(fish, resource=random.uniform(1, 100))


def carried(order: int) -> list[float]:
    """Along Figures 7 and 2a, upwards (1) or downwards (-1)."""

    def along(model: Perch, name: str, values: np.ndarray) -> xr.DataArray:
        grid = cohorts.sweep(model, {name: values[::order]}, YEARS, keep=KEPT, carry=True)
        return grid.max_length.max("time")

    by_upper = along(WIDE, "window_upper", np.arange(40, 71, 2) / 100)
    by_voracity = along(NARROW, "voracity", np.arange(300, 1201, 25))
    upper, control = by_upper.sel(window_upper=[0.6, 0.4]).values
    return [upper, *by_voracity.sel(voracity=[600, 1000]).values, control]


def rows() -> Iterator[list[str]]:
    models = CASES.values()
    for name, changes in READINGS.items():
        yield [name, *(f"{longest(model.replace(**changes)):.0f}" for model in models)]
    yield ["`rtol` 1e-9", *(f"{longest(model, rtol=1e-9):.0f}" for model in models)]
    others = list(starts())
    found = ([longest(model, initial=start) for start in others] for model in models)
    yield [f"{len(others)} other starts", *map(spread, found)]
    for name, order in [("carried upwards", 1), ("carried downwards", -1)]:
        yield [name, *(f"{length:.0f}" for length in carried(order))]
    for name, half in ROUNDING.items():
        ends = [{name: PERCH.parameters[name] + shift} for shift in (-half, half)]
        found = ([longest(model.replace(**end)) for end in ends] for model in models)
        yield [f"`{name}` ± {half:g}", *map(spread, found)]
    own = (model.replace(window_optimum=0.2, window_upper=0.45) for model in list(models)[1:3])
    yield ["the default window, φ = 0.2 and ε = 0.45", "", *(f"{longest(x):.0f}" for x in own), ""]


if __name__ == "__main__":
    print(table(["changed", *CASES], rows()))
