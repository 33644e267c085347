"""Cannibalistic perch, after Claessen, van Oss, de Roos & Persson (2002), Ecology 83.

A cohort has a density N (1/L), an irreversible mass x and a reversible mass y (g). All graze one
zooplankton resource R (1/L), and eat each other. Time is in days.

    length              L   = λ1 x^λ2
    attack on plankton  Az  = Â (x/x_opt exp(1 − x/x_opt))^α
    attack of i on j    A   = β L_i^σ T(L_j/L_i),  T a tent with its feet at δ and ε, its top at φ
    food encountered    η   = Az R m + Σ_j A (x_j + y_j) N_j
    time searching      S   = 1/(1 + ξ1 x^ξ2 η)
    net production      E   = k_e η S − ρ1 (x + y)^ρ2
    growth              dx/dt = max(E, 0) y/(x q (1 + q)),  dy/dt = E − dx/dt
    mortality           μ_j = μ0 + s max(0, q_s x/y − 1) + Σ_i A N_i S_i
    resource            dR/dt = r (K − R) − R Σ_i Az N_i S_i

The target condition q is q_J below the mass x_f, and q_A from there on. After each season adults
turn all of y above q_J x into young. docs/perch.md says which values differ from the print.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cohorts import (
    CohortModel,
    Cohorts,
    Individual,
    Lake,
    LogNormal,
    Preset,
    State,
    environment,
    from_survey,
    individual_state,
    output,
    parameter,
)

if TYPE_CHECKING:
    import xarray as xr

Value = Any  # a number, an array, or the symbol that stands in for one during compiling

FROM_ZERO, SHARE = (0, math.inf), (0, 1)


def _census(resource: float, *rows: tuple[int, float, float, float]) -> State:
    age, number, irreversible, reversible = zip(*rows, strict=True)
    cohorts = Cohorts(
        number=number, age=age, irreversible_mass=irreversible, reversible_mass=reversible
    )
    return State(cohorts, resource=resource)


# A census on each preset's attractor, which other starts can miss for centuries.
FIXED_POINT = _census(
    30.14117,
    (12, 3.913568e-10, 44.88265, 8.756028),
    (11, 1.032769e-08, 44.21601, 10.3094),
    (10, 2.540242e-08, 43.46583, 12.18477),
    (9, 6.247869e-08, 42.61991, 14.44875),
    (8, 1.536742e-07, 41.66536, 17.15196),
    (7, 3.779792e-07, 40.58766, 20.27853),
    (6, 9.296707e-07, 39.36383, 23.61856),
    (5, 2.28664e-06, 37.93269, 26.46392),
    (4, 5.624183e-06, 36.08055, 26.6996),
    (3, 1.383313e-05, 33.26251, 24.61426),
    (2, 3.402533e-05, 27.13315, 20.07853),
    (1, 8.368454e-05, 5.96661, 4.415291),
    (0, 0.2557131, 0.0010345, 0.00076553),
)

FOUR_YEAR = _census(
    16.64636,
    (3, 1.439417e-06, 29.16018, 12.28629),
    (2, 0.0001195129, 20.69234, 15.31233),
    (1, 2.304414e-10, 6.597238, 4.881956),
    (0, 0.4275633, 0.0010345, 0.00076553),
)

DWARFS_GIANTS = _census(
    2.369155,
    (8, 0.0003250333, 8.567963, 6.340292),
    (7, 2.0561e-10, 8.560577, 6.334827),
    (6, 1.258792e-10, 8.537689, 6.31789),
    (0, 0.4198005, 0.0010345, 0.00076553),
)


def _window(voracity: float, lower: float, optimum: float, upper: float) -> dict[str, float]:
    return {
        "voracity": voracity,
        "window_lower": lower,
        "window_optimum": optimum,
        "window_upper": upper,
    }


class Perch(CohortModel):
    """Cannibalistic perch that compete for zooplankton (Claessen et al. 2002).

    Two defaults differ from the paper's table, which does not give the paper's results as printed.
    digestion_scale is the printed 5.0 applied to a fish's whole standard mass, and birth_mass is
    that of a newborn of 1.8 mg in all. The preset as_printed has the table's values.
    """

    # fmt: off
    season_length: float = parameter(90, unit="d", symbol="Y", above=0,
        about="length of the growing season")
    birth_mass: float = parameter(0.0010345, unit="g", symbol="x_b", above=0,
        about="irreversible mass at birth (printed: 0.001)")
    birth_mass_cv: float = parameter(0, within=(0, 1),
        about="its coefficient of variation; ours, and 0 in the paper")
    maturation_mass: float = parameter(4.6, unit="g", symbol="x_f", above=0,
        about="irreversible mass at maturation")
    juvenile_condition: float = parameter(0.74, symbol="q_J", above=0,
        about="condition that juveniles grow towards")
    adult_condition: float = parameter(1.37, symbol="q_A", above=0,
        about="condition that adults grow towards")
    gonad_efficiency: float = parameter(0.5, symbol="e_r", within=SHARE,
        about="share of the gonads that becomes young")
    length_scale: float = parameter(57.6, unit="mm g^-λ2", symbol="λ1", above=0,
        about="length at an irreversible mass of 1 g")
    length_exponent: float = parameter(0.317, symbol="λ2", above=0,
        about="scaling of length with mass")
    attack_exponent: float = parameter(0.62, symbol="α", within=FROM_ZERO,
        about="steepness of the attack rate on zooplankton")
    attack_max: float = parameter(30000, unit="L/d", symbol="Â", within=FROM_ZERO,
        about="highest attack rate on zooplankton")
    attack_optimal_mass: float = parameter(4.7, unit="g", symbol="x_opt", above=0,
        about="irreversible mass that reaches it")
    voracity_exponent: float = parameter(0.6, symbol="σ",
        about="scaling of a cannibal's attack rate with its length")
    voracity: float = parameter(200, unit="L/d mm^-σ", symbol="β", within=FROM_ZERO,
        about="strength of cannibalism")
    window_lower: float = parameter(0.06, symbol="δ", within=FROM_ZERO,
        about="shortest victim, as a share of the cannibal's length")
    window_optimum: float = parameter(0.2, symbol="φ", above=0,
        about="best victim, likewise")
    window_upper: float = parameter(0.45, symbol="ε", above=0,
        about="longest victim, likewise")
    digestion_scale: float = parameter(3.2102, unit="d g^-(1+ξ2)", symbol="ξ1", within=FROM_ZERO,
        about="time that a fish of 1 g needs to digest 1 g (printed: 5.0)")
    digestion_exponent: float = parameter(-0.8, symbol="ξ2",
        about="scaling of digestion time with mass")
    maintenance_scale: float = parameter(0.033, unit="g^(1-ρ2)/d", symbol="ρ1", within=FROM_ZERO,
        about="upkeep of a fish of 1 g")
    maintenance_exponent: float = parameter(0.77, symbol="ρ2",
        about="scaling of upkeep with mass")
    assimilation_efficiency: float = parameter(0.61, symbol="k_e", within=SHARE,
        about="share of the food that is assimilated")
    background_mortality: float = parameter(0.01, unit="1/d", symbol="μ0", within=FROM_ZERO,
        about="death rate from all other causes")
    starvation_condition: float = parameter(0.2, symbol="q_s", above=0,
        about="condition below which fish starve")
    starvation_rate: float = parameter(1, unit="1/d", symbol="s", above=0,
        about="death rate at half that condition")
    resource_turnover: float = parameter(0.1, unit="1/d", symbol="r", within=FROM_ZERO,
        about="renewal rate of the zooplankton")
    resource_capacity: float = parameter(100, unit="1/L", symbol="K", within=FROM_ZERO,
        about="zooplankton density without fish")
    prey_mass: float = parameter(3e-5, unit="g", symbol="m", above=0,
        about="mass of one zooplankter")
    extinction_density: float = parameter(1e-12, unit="1/L", above=0,
        about="a rarer cohort is removed")
    # fmt: on

    irreversible_mass = individual_state(unit="g", above=0, about="irreversible mass")
    reversible_mass = individual_state(unit="g", above=0, about="reserves and gonads")
    resource = environment(unit="1/L", within=FROM_ZERO, about="zooplankton")

    presets = {
        "single_cohort": Preset(
            "no cannibalism: each generation starves its parents, every 8 years",
            _window(0, 0.06, 0.2, 0.45),
        ),
        "fixed_point": Preset(
            "cannibals reach the newborns, and every year is the same",
            _window(200, 0, 0.2, 0.5),
            FIXED_POINT,
        ),
        "four_year": Preset(
            "a 4-year cycle driven by cannibals",
            _window(700, 0.054, 0.15, 0.42),
            FOUR_YEAR,
        ),
        "dwarfs_giants": Preset(
            "a 9-year cycle in which a few giants live on a dense cohort of dwarfs",
            _window(400, 0.056, 0.15, 0.42),
            DWARFS_GIANTS,
        ),
        "as_printed": Preset(
            "the paper's table to the letter, which does not give its figures",
            {"digestion_scale": 5, "birth_mass": 0.001},
        ),
    }

    def check(self) -> None:
        if not self.window_lower < self.window_optimum < self.window_upper:
            raise ValueError(
                "window_lower < window_optimum < window_upper must hold, but they are "
                f"{self.window_lower:g}, {self.window_optimum:g} and {self.window_upper:g}."
            )

    def start(self) -> State:
        """Close to a birth in the single-cohort cycle. The paper gives no start."""
        irreversible = [8.8, self.birth_mass]
        reversible = [6.512, self.juvenile_condition * self.birth_mass]
        states = {"irreversible_mass": irreversible, "reversible_mass": reversible}
        return State(Cohorts(number=[3.2e-4, 0.42], age=[8, 0], **states), resource=2.5)

    @from_survey(length="mm")
    def _in_standard_condition(self, length: Value) -> dict[str, Value]:
        """The masses of a fish of this length with y = q_J x, as an adult has after spawning."""
        mass = (length / self.length_scale) ** (1 / self.length_exponent)
        return {"irreversible_mass": mass, "reversible_mass": self.juvenile_condition * mass}

    def label_regime(self, run: xr.Dataset) -> str:
        """The paper's three kinds of dynamics, told apart by what becomes of the big year classes.

        One is big if it has a quarter of the greatest births. It escapes the cannibals, and takes
        over the lake, if a tenth as many reach age 1 as background mortality alone would leave.
        """
        births, recruits = run.births.values[:-1], run.recruits.values[1:]
        unharmed = np.exp(-self.background_mortality * self.season_length)
        escapes = (recruits > 0.1 * unharmed * births)[births >= 0.25 * births.max()]
        if escapes.all():
            return "single-cohort"
        return "dwarfs-and-giants" if escapes.any() else "cannibal-driven"

    # Functions of size. They take numbers or arrays, so they can be plotted.

    def length_at(self, irreversible_mass: Value) -> Value:
        return self.length_scale * irreversible_mass**self.length_exponent

    def plankton_attack(self, irreversible_mass: Value) -> Value:
        size = irreversible_mass / self.attack_optimal_mass
        return self.attack_max * (size * np.exp(1 - size)) ** self.attack_exponent

    def window(self, length_ratio: Value) -> Value:
        """How well a victim of this share of the cannibal's length suits it, from 0 to 1."""
        corners = [self.window_lower, self.window_optimum, self.window_upper]
        return np.interp(length_ratio, corners, [0, 1, 0])

    def cannibal_attack(self, cannibal_length: Value, victim_length: Value) -> Value:
        best = self.voracity * cannibal_length**self.voracity_exponent
        return best * self.window(victim_length / cannibal_length)

    def digestion_time(self, irreversible_mass: Value) -> Value:
        return self.digestion_scale * irreversible_mass**self.digestion_exponent

    def maintenance(self, mass: Value) -> Value:
        return self.maintenance_scale * mass**self.maintenance_exponent

    # Functions of one fish.

    @output(unit="mm", about="length")
    def length(self, fish: Individual) -> Value:
        return self.length_at(fish.irreversible_mass)

    @output(unit="g", about="body mass")
    def mass(self, fish: Individual) -> Value:
        return fish.irreversible_mass + fish.reversible_mass

    @output(about="condition: reversible over irreversible mass")
    def condition(self, fish: Individual) -> Value:
        return fish.reversible_mass / fish.irreversible_mass

    def mature(self, fish: Individual) -> Value:
        return fish.irreversible_mass >= self.maturation_mass

    def allocation(self, fish: Individual) -> Value:
        """The share of a surplus that goes into irreversible mass."""
        target = np.where(self.mature(fish), self.adult_condition, self.juvenile_condition)
        return self.condition(fish) / (target * (1 + target))

    def gonads(self, fish: Individual) -> Value:
        spare = fish.reversible_mass - self.juvenile_condition * fish.irreversible_mass
        return np.where(self.mature(fish), np.maximum(spare, 0), 0)

    # Functions of one fish in its lake.

    def encounters(self, fish: Individual, lake: Lake) -> dict[str, Value]:
        """The mass of each food that a fish meets in a day of searching."""

        def meal(victim: Individual) -> Value:
            return self.cannibal_attack(self.length(fish), self.length(victim)) * self.mass(victim)

        plankton = self.plankton_attack(fish.irreversible_mass) * self.prey_mass * lake.resource
        return {"zooplankton": plankton, "perch": lake.total(meal)}

    def searching(self, fish: Individual, lake: Lake) -> Value:
        """The share of its time that a fish is not digesting."""
        food = sum(self.encounters(fish, lake).values())
        return 1 / (1 + self.digestion_time(fish.irreversible_mass) * food)

    @output(unit="g/d", about="food eaten by one fish", by="food")
    def diet(self, fish: Individual, lake: Lake) -> dict[str, Value]:
        searching = self.searching(fish, lake)
        return {food: met * searching for food, met in self.encounters(fish, lake).items()}

    @output(unit="g/d", about="food assimilated, less upkeep")
    def net_production(self, fish: Individual, lake: Lake) -> Value:
        eaten = sum(self.diet(fish, lake).values())
        return self.assimilation_efficiency * eaten - self.maintenance(self.mass(fish))

    def growth(self, fish: Individual, lake: Lake) -> dict[str, Value]:
        net = self.net_production(fish, lake)
        lasting = np.maximum(net, 0) * self.allocation(fish)  # a deficit comes from the reserves
        return {"irreversible_mass": lasting, "reversible_mass": net - lasting}

    def mortality(self, fish: Individual, lake: Lake) -> dict[str, Value]:
        def attacks(cannibal: Individual) -> Value:
            attack = self.cannibal_attack(self.length(cannibal), self.length(fish))
            return attack * self.searching(cannibal, lake)

        condition = np.maximum(self.condition(fish), 1e-9)  # a trial step can overshoot zero
        hunger = np.maximum(self.starvation_condition / condition - 1, 0)
        return {
            "background": self.background_mortality,
            "starvation": self.starvation_rate * hunger,
            "cannibalism": lake.total(attacks),
        }

    def intake(self, fish: Individual, lake: Lake) -> Value:
        return self.diet(fish, lake)["zooplankton"] / self.prey_mass

    def renewal(self, lake: Lake) -> Value:
        return self.resource_turnover * (self.resource_capacity - lake.resource)

    # Spawning.

    def newborn(self) -> dict[str, Value]:
        mass, condition = self.birth_mass, self.juvenile_condition
        sd = self.birth_mass_cv * mass
        return {
            "irreversible_mass": LogNormal(mass, sd),
            "reversible_mass": LogNormal(condition * mass, condition * sd),
        }

    def fecundity(self, fish: Individual, lake: Lake) -> Value:
        mean_mass = self.birth_mass * (1 + self.juvenile_condition)
        return self.gonad_efficiency * self.gonads(fish) / mean_mass

    def after_spawning(self, fish: Individual, lake: Lake) -> dict[str, Value]:
        return {"reversible_mass": fish.reversible_mass - self.gonads(fish)}
