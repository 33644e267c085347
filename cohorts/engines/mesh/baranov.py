"""Baranov's catch equation for several fleets, and the mortalities that land their quotas.

With the natural mortality M = -ln(survival), and each fleet's rates per unit of its F:

    Z = M + Σ F killed              the total mortality
    T = (1 - exp(-Z)) / Z           the time that an individual is alive in the year
    A = Σ stock landed T            what a fleet lands per unit of F, summed over the classes

A quota Q is met where F = min(Q / A, MAX_MORTALITY). That has one solution, which Newton's method
finds in ln F. There its Jacobian is diagonally dominant, and so needs no pivoting.
"""

from typing import NamedTuple

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Value
from cohorts.engines.fishing import MAX_MORTALITY, TINY
from cohorts.families.fleets import Fates

type ByFleet = dict[str, Value]

# Convergence is tested only after each round of steps, so that most years are recorded alike.
_STEPS, _MOST_ROUNDS = 4, 10
_LAST_STEP = 1e-7  # in ln F. It leaves an error of about its square.


class Part(NamedTuple):
    """A `share` of each class, whose members are fished alike. The `fleets` are at F = 1."""

    share: Value
    fleets: dict[str, Fates]

    def killed(self, mortalities: ByFleet) -> Value:
        return sum(mortalities[name] * fleet.killed for name, fleet in self.fleets.items())


class CompetingRisks:
    """Fleets and natural deaths, which compete. Any rest of a class beyond its `parts` is safe."""

    def __init__(self, parts: list[Part], survival: Value) -> None:
        self._parts, self._can_survive = parts, survival > 0
        self._natural = -np.log(np.maximum(survival, TINY))

    def spared(self, mortalities: ByFleet) -> Value:
        """The factor on survival."""
        safe = np.maximum(1 - sum(part.share for part in self._parts), 0)
        return safe + sum(part.share * np.exp(-part.killed(mortalities)) for part in self._parts)

    def per_head(self, fate: str, mortalities: ByFleet) -> ByFleet:
        """How many each fleet has "landed" or "released", for each individual at the census."""
        times = [(x.fleets, self._time_alive(x, mortalities)[0]) for x in self._parts]
        return {
            name: mortality * sum(getattr(fleets[name], fate) * time for fleets, time in times)
            for name, mortality in mortalities.items()
        }

    def under_quotas(self, quotas: ByFleet, others: ByFleet, stock: Value) -> ByFleet:
        """The F of each fleet that has a quota, beside the `others`, whose F is given."""
        available = self._landings(quotas, others | dict.fromkeys(quotas, 0.0), stock)[0]
        found = {name: _capped(quota, available[name]) for name, quota in quotas.items()}
        for _ in range(_MOST_ROUNDS):
            for _ in range(_STEPS):
                steps = self._newton_step(quotas, others | found, stock)
                found = {
                    name: np.minimum(found[name] * np.exp(np.clip(step, -1, 1)), MAX_MORTALITY)
                    for name, step in steps.items()
                }
            if sum(map(abs, steps.values())) < _LAST_STEP:
                return found
        raise SimulationError(f"No F was found that lands the quota of {' and '.join(quotas)}.")

    def _time_alive(self, part: Part, mortalities: ByFleet) -> tuple[Value, Value]:
        """T for the part's share of a class, and Z."""
        total = np.maximum(self._natural + part.killed(mortalities), TINY)
        return -(part.share * self._can_survive) * np.expm1(-total) / total, total

    def _landings(
        self, quotas: ByFleet, mortalities: ByFleet, stock: Value
    ) -> tuple[ByFleet, dict[str, ByFleet]]:
        """A, and by how much it falls per unit of each F."""
        available = dict.fromkeys(quotas, 0.0)
        falls = {name: dict.fromkeys(quotas, 0.0) for name in quotas}
        for part in self._parts:
            time, total = self._time_alive(part, mortalities)
            slope = (time - part.share * self._can_survive * np.exp(-total)) / total  # -dT/dZ
            for name in quotas:
                landed = stock * part.fleets[name].landed
                available[name] += np.sum(landed * time)
                for other in quotas:
                    falls[name][other] += np.sum(landed * part.fleets[other].killed * slope)
        return available, falls

    def _newton_step(self, quotas: ByFleet, mortalities: ByFleet, stock: Value) -> ByFleet:
        available, falls = self._landings(quotas, mortalities, stock)
        jacobian, steps = {}, {}
        for name, quota in quotas.items():
            wanted = _capped(quota, available[name])
            steps[name] = np.log(np.maximum(wanted, TINY) / np.maximum(mortalities[name], TINY))
            free = (MAX_MORTALITY * available[name] > quota) / np.maximum(available[name], TINY)
            jacobian[name] = {
                other: (other == name) - fall * free * mortalities[other]
                for other, fall in falls[name].items()
            }
        # Gauss-Jordan elimination, written out since numpy's cannot be recorded.
        for pivot, row in jacobian.items():
            for name in (name for name in quotas if name != pivot):
                factor = jacobian[name][pivot] / row[pivot]
                steps[name] = steps[name] - factor * steps[pivot]
                jacobian[name] = {k: x - factor * row[k] for k, x in jacobian[name].items()}
        return {name: steps[name] / row[name] for name, row in jacobian.items()}


def _capped(quota: Value, available: Value) -> Value:
    return quota / np.maximum(np.maximum(available, quota / MAX_MORTALITY), TINY)
