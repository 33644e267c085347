"""Biomass models with known answers. Two also have their rates written out for `solve_ivp`."""

import cohorts
from cohorts import State, environment, parameter


class Schaefer(cohorts.BiomassModel):
    growth = parameter(0.4)
    capacity = parameter(1000.0)
    stock = environment(unit="t")

    def start(self):
        return State(stock=self.capacity / 10)

    def renewal(self, lake):
        return self.growth * lake.stock * (1 - lake.stock / self.capacity)


class PreyAndPredator(cohorts.BiomassModel):
    """Rosenzweig and MacArthur's. The predator invades at a capacity of 1, and cycles from 3 on."""

    capacity = parameter(2.0)
    prey, predator = environment(), environment()

    def start(self):
        return State(prey=1, predator=0.3)

    def renewal(self, lake):
        eaten = lake.prey * lake.predator / (1 + lake.prey)
        return {
            "prey": lake.prey * (1 - lake.prey / self.capacity) - eaten,
            "predator": eaten - lake.predator / 2,
        }


def prey_and_predator_rates(_, y):
    """At a capacity of 4."""
    prey, predator = y.tolist()
    eaten = prey * predator / (1 + prey)
    return [prey * (1 - prey / 4) - eaten, eaten - predator / 2]


class Chain(cohorts.BiomassModel):
    algae, grazers, fish = environment(), environment(), environment()

    def start(self):
        return State(algae=0.8, grazers=0.2, fish=8)

    def renewal(self, lake):
        grazed = 5 * lake.algae * lake.grazers / (1 + 2.2 * lake.algae)
        caught = 0.1 * lake.grazers * lake.fish / (1 + 2 * lake.grazers)
        return {
            "algae": lake.algae * (1 - lake.algae) - grazed,
            "grazers": grazed - caught - 0.4 * lake.grazers,
            "fish": caught - 0.01 * lake.fish,
        }


def chain_rates(_, y):
    algae, grazers, fish = y.tolist()
    grazed = 5 * algae * grazers / (1 + 2.2 * algae)
    caught = 0.1 * grazers * fish / (1 + 2 * grazers)
    return [algae * (1 - algae) - grazed, grazed - caught - 0.4 * grazers, caught - 0.01 * fish]
