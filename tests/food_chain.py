"""Resource, size-structured consumer and predator (de Roos & Persson 2002, PNAS 99: 12907)."""

import cohorts

DAILY_COHORTS = cohorts.MovingCohorts(cohorts_per_year=10)


class FoodChain(cohorts.CohortModel):
    season_length = cohorts.parameter(10.0, unit="d")
    resource_capacity = cohorts.parameter(3e-4, unit="g/L")
    background = cohorts.parameter(0.01, unit="1/d", within=(0, 1), about="background mortality")

    length = cohorts.individual_state(unit="mm")
    resource = cohorts.environment(unit="g/L", negligible=1e-12)
    predators = cohorts.environment(unit="g/L", negligible=1e-12)

    def start(self):
        fish = cohorts.Cohorts(number=[1e-3, 1e-5], length=[7, 111], age=[0, 1])
        return cohorts.State(fish, resource=1.561276e-4, predators=1.270327e-4)

    def satiation(self, lake):
        return lake.resource / (lake.resource + 1.5e-5)

    def prey(self, lake):
        return lake.total(lambda fish: 9e-6 * fish.length**3 * (fish.length < 27))

    def growth(self, fish, lake):
        return 0.006 * (300 * self.satiation(lake) - fish.length)

    def mortality(self, fish, lake):
        eaten = 5000 * lake.predators / (1 + 500 * self.prey(lake))
        return self.background + (fish.length < 27) * eaten

    def birth_rate(self, fish, lake):
        return 0.003 * self.satiation(lake) * fish.length**2 * (fish.length > 110)

    def intake(self, fish, lake):
        return {"resource": 1e-4 * self.satiation(lake) * fish.length**2}

    def renewal(self, lake):
        eaten = 5000 * self.prey(lake) / (1 + 500 * self.prey(lake))
        return {
            "resource": 0.1 * (self.resource_capacity - lake.resource),
            "predators": (0.5 * eaten - 0.01) * lake.predators,
        }

    def newborn(self):
        return {"length": 7.0}
