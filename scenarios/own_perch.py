"""How long is a model of your own? This is the whole of Claessen et al.'s cannibalistic perch."""

from math import exp

import cohorts


class MyPerch(cohorts.CohortModel):
    season_length: float = cohorts.parameter(90, unit="d")
    extinction_density: float = cohorts.parameter(1e-12, unit="1/L")
    voracity: float = cohorts.parameter(400, unit="L/d mm^-0.6")
    window_lower: float = cohorts.parameter(0.056)
    window_optimum: float = cohorts.parameter(0.15)
    window_upper: float = cohorts.parameter(0.42)

    irreversible_mass = cohorts.individual_state(unit="g", above=0)
    reversible_mass = cohorts.individual_state(unit="g", above=0)
    resource = cohorts.environment(unit="1/L", about="zooplankton")

    def start(self):
        return cohorts.models.Perch.presets["dwarfs_giants"].start

    @cohorts.output(unit="mm")
    def length(self, fish):
        return 57.6 * fish.irreversible_mass**0.317

    @cohorts.output(unit="g")
    def mass(self, fish):
        return fish.irreversible_mass + fish.reversible_mass

    def mature(self, fish):
        return fish.irreversible_mass >= 4.6

    def plankton_met(self, fish, lake):
        size = fish.irreversible_mass / 4.7
        return 30000 * (size * exp(1 - size)) ** 0.62 * lake.resource

    def attack(self, cannibal, victim):
        ratio = self.length(victim) / self.length(cannibal)
        rising = (ratio - self.window_lower) / (self.window_optimum - self.window_lower)
        falling = (self.window_upper - ratio) / (self.window_upper - self.window_optimum)
        return self.voracity * self.length(cannibal) ** 0.6 * max(min(rising, falling), 0)

    def food_met(self, fish, lake):
        victims = lake.total(lambda victim: self.attack(fish, victim) * self.mass(victim))
        return 3e-5 * self.plankton_met(fish, lake) + victims

    def searching(self, fish, lake):
        return 1 / (1 + 3.2102 * fish.irreversible_mass**-0.8 * self.food_met(fish, lake))

    def growth(self, fish, lake):
        eaten = self.food_met(fish, lake) * self.searching(fish, lake)
        net = 0.61 * eaten - 0.033 * self.mass(fish) ** 0.77
        target = 1.37 if self.mature(fish) else 0.74
        condition = fish.reversible_mass / fish.irreversible_mass
        lasting = max(net, 0) * condition / (target * (1 + target))
        return {"irreversible_mass": lasting, "reversible_mass": net - lasting}

    def mortality(self, fish, lake):
        eaten = lake.total(lambda other: self.attack(other, fish) * self.searching(other, lake))
        hunger = 0.2 * fish.irreversible_mass / max(fish.reversible_mass, 1e-12) - 1
        return {"background": 0.01, "starvation": max(hunger, 0), "cannibalism": eaten}

    def intake(self, fish, lake):
        return self.plankton_met(fish, lake) * self.searching(fish, lake)

    def renewal(self, lake):
        return 0.1 * (100 - lake.resource)

    def newborn(self):
        return {"irreversible_mass": 0.0010345, "reversible_mass": 0.74 * 0.0010345}

    def gonads(self, fish):
        spare = fish.reversible_mass - 0.74 * fish.irreversible_mass
        return max(spare, 0) if self.mature(fish) else 0

    def fecundity(self, fish, lake):
        return 0.5 * self.gonads(fish) / sum(self.newborn().values())

    def after_spawning(self, fish, lake):
        return {"reversible_mass": fish.reversible_mass - self.gonads(fish)}


if __name__ == "__main__":
    run = cohorts.simulate(MyPerch(), years=27, samples_per_year=30)
    print(f"The giants reach {run.max_length.max():.0f} mm.")
    cohorts.plots.overview(run)[0].figure.savefig("own_perch.png")
