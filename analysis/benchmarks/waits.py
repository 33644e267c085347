"""What users wait for, written so that release 0.1 can run it too. See waits_speed.py."""

import timing  # isort: skip

import itertools
import runpy
from typing import Any

import numpy as np

import cohorts
from cohorts.models import Perch, PikeCannibalism

CHAIN = runpy.run_path(str(timing.REFERENCES.parent / "food_chain.py"))
POINTS = 128  # in a sweep
_edits = itertools.count(1)


def edited(knots: int = 0) -> None:
    """A year of a perch whose equations no process has seen before."""
    terms, days = next(_edits), np.linspace(0, 90, knots)

    class Edited(Perch):
        def renewal(self, lake: Any) -> Any:
            warmth = np.interp(lake.day, days, 1 + np.sin(days) / 10) if knots else 1
            losses = sum(1e-9 * k * lake.resource for k in range(1, terms + 1))
            return warmth * super().renewal(lake) - losses

    cohorts.simulate(Edited(), 1)


def perch(preset: str) -> None:
    cohorts.simulate(Perch.preset(preset), 800)


def perch_sweep() -> None:
    cohorts.sweep(Perch(), {"voracity": np.linspace(0, 1000, POINTS)}, 20, workers=1)


def pike_sweep(name: str) -> None:
    model = PikeCannibalism()
    over = {name: model.parameters[name] * np.linspace(0.8, 1.2, POINTS)}
    cohorts.sweep(model, over, 40, method=cohorts.Mesh(classes=125), workers=1)


def food_chain() -> None:
    cohorts.simulate(CHAIN["FoodChain"](), 500, method=CHAIN["DAILY_COHORTS"])
