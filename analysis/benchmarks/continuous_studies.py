"""Studies of models with continuous births, written so that release 0.2 can run them too."""

import timing  # isort: skip

import runpy
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

import cohorts
from cohorts import parameter

FoodChain = runpy.run_path(str(timing.REFERENCES.parent / "food_chain.py"))["FoodChain"]
CAPACITIES, MORTALITIES = {"resource_capacity": (1e-6, 4e-4)}, {"background": (0.001, 0.1)}
FOOD_LEVELS = np.linspace(0.4, 1, 30)


class Deb(cohorts.CohortModel):
    """A dynamic energy budget at constant food, with ageing by damage. Its year is a day."""

    food = parameter(1.0, about="scaled functional response")
    kappa = parameter(0.8)
    conductance = parameter(0.075)
    maintenance = parameter(0.583)
    investment = parameter(1.286)
    ageing = parameter(1.5e-3)
    length_at_birth = parameter(1e-3)
    length_at_puberty = parameter(0.012)

    length = cohorts.individual_state()
    damage = cohorts.individual_state()
    hazard = cohorts.individual_state()

    def newborn(self) -> Any:
        return {"length": self.length_at_birth, "damage": 0, "hazard": 0}

    def lengthening(self, animal: Any) -> Any:
        spent = self.maintenance * self.investment * animal.length
        return max(self.conductance * self.food - spent, 0) / (3 * (self.food + self.investment))

    def mobilised(self, animal: Any) -> Any:
        per_area = self.maintenance * animal.length + 3 * self.lengthening(animal)
        return self.investment * animal.length**2 * per_area

    def growth(self, animal: Any) -> Any:
        dilution = 3 * self.lengthening(animal) / animal.length
        made = self.ageing * self.mobilised(animal) / animal.length**3
        return {
            "length": self.lengthening(animal),
            "damage": made - dilution * animal.damage,
            "hazard": animal.damage - dilution * animal.hazard,
        }

    def mortality(self, animal: Any) -> Any:
        return animal.hazard

    def birth_rate(self, animal: Any) -> Any:
        upkeep = self.maintenance * self.investment * self.length_at_puberty**3
        spare = (1 - self.kappa) * (self.mobilised(animal) - upkeep)
        return spare / 2e-5 if animal.length > self.length_at_puberty else 0


def _diagram() -> xr.Dataset:
    return cohorts.continuation(FoodChain(), CAPACITIES, progress=False)


_first_diagram = cache(_diagram)


def diagram() -> list[float]:
    """The food chain's three branches, with their stability. It gives their bifurcations."""
    branches = _diagram()
    return sorted(branches.resource_capacity[branches.bifurcation != ""].values.tolist())


def curve(kind: str) -> list[float]:
    """The "fold", or the predator's "invasion", over two parameters. It gives one end of that."""
    branches = _first_diagram()
    points = branches.isel(point=branches.bifurcation == kind)
    start = points.isel(point=points.resource_capacity.argmax("point"))
    over = CAPACITIES | MORTALITIES
    edge = cohorts.continuation(FoodChain(), over, initial=start, stability=False, progress=False)
    return [edge.resource_capacity[edge.background.argmin("point")].item()]


def growth_rates() -> list[float]:
    lives = (cohorts.demography(Deb(food=x), quantities=["intrinsic_rate"]) for x in FOOD_LEVELS)
    return [life.intrinsic_rate.item() for life in lives]
