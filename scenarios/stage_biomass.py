"""Does a stage-structured biomass model do what its size-structured parent does?

After de Roos et al. (2008), Theoretical Population Biology 73. The two share their equilibria, in
which more mortality can give more juveniles. A predator of juveniles is then added.
"""

from matplotlib import pyplot

import cohorts


class Consumer:
    """What the two models share. All rates are per unit of mass."""

    def eaten(self, lake, relative=1):
        return relative * 10 * lake.resource / (1 + lake.resource)

    def production(self, lake, relative=1):
        return self.eaten(lake, relative) / 2 - 1


class Biomass(Consumer, cohorts.BiomassModel, yearly=False):
    deaths = cohorts.parameter(0.1, about="background mortality")
    adult_intake = cohorts.parameter(0.5, about="relative to that of juveniles")
    birth_mass = cohorts.parameter(0.1, about="relative to the mass at maturation")

    resource = cohorts.environment()
    young = cohorts.environment(about="juvenile biomass")
    grown = cohorts.environment(about="adult biomass")

    def start(self):
        return cohorts.State(resource=1, young=0.1, grown=0.1)

    def renewal(self, lake):
        young, grown = self.production(lake), self.production(lake, self.adult_intake)
        maturing = 0
        if young > 0:
            maturing = (young - self.deaths) / (1 - self.birth_mass ** (1 - self.deaths / young))
        eaten = self.eaten(lake) * (lake.young + self.adult_intake * lake.grown)
        return {
            "resource": 2 - lake.resource - eaten,
            "young": max(grown, 0) * lake.grown + (young - maturing - self.deaths) * lake.young,
            "grown": maturing * lake.young + (min(grown, 0) - self.deaths) * lake.grown,
        }


class WithPredator(Biomass):
    predator_deaths = cohorts.parameter(0.1)
    predator = cohorts.environment(about="predator biomass")

    def start(self):
        return super().start().replace(predator=0.01)

    def renewal(self, lake):
        rates, caught = super().renewal(lake), 5 * lake.young * lake.predator
        predator = caught / 2 - self.predator_deaths * lake.predator
        return rates | {"young": rates["young"] - caught, "predator": predator}


class Sizes(Consumer, cohorts.CohortModel, yearly=False):
    deaths = cohorts.parameter(0.1, about="background mortality")
    adult_intake = cohorts.parameter(0.5, about="relative to that of juveniles")
    birth_mass = cohorts.parameter(0.1, about="relative to the mass at maturation")
    extinction_density = 1e-6

    mass = cohorts.individual_state()
    resource = cohorts.environment()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[0.1, 1], mass=[1, 0.1]), resource=1)

    def newborn(self):
        return self.birth_mass

    def relative_intake(self, fish):
        return 1 if fish.mass < 1 else self.adult_intake

    def growth(self, fish, lake):
        return max(self.production(lake), 0) * fish.mass if fish.mass < 1 else 0

    def mortality(self, fish, lake):
        return self.deaths - min(self.production(lake, self.relative_intake(fish)), 0)

    def birth_rate(self, fish, lake):
        surplus = max(self.production(lake, self.adult_intake), 0)
        return 0 if fish.mass < 1 else surplus * fish.mass / self.birth_mass

    def renewal(self, lake):
        return 2 - lake.resource

    def intake(self, fish, lake):
        return self.eaten(lake, self.relative_intake(fish)) * fish.mass

    @cohorts.summary(about="juvenile biomass")
    def young(self, lake):
        return lake.total(lambda fish: fish.mass * (fish.mass < 1))


if __name__ == "__main__":
    figure, (runs, deaths, predation) = pyplot.subplots(3, figsize=(8, 9), layout="constrained")
    models = {"biomass": Biomass(), "sizes": Sizes()}
    both = cohorts.compare({name: cohorts.simulate(model, 40) for name, model in models.items()})
    for name in models:
        runs.plot(both.elapsed, both.young.sel(model=name), label=name)
    runs.set(xlabel="time", ylabel="juvenile biomass")
    runs.legend(frameon=False)

    for name, model in models.items():
        print(f"{name}: the resource settles at {cohorts.equilibrium(model).resource:.6f}")
    curve = cohorts.continuation(Biomass(), {"deaths": (0.02, 1.2)})
    cohorts.plots.branches(curve, "young", deaths)
    parent = cohorts.continuation(Sizes(), {"deaths": (0.02, 1.2)}, stability=False)
    deaths.plot(parent.deaths, parent.young, ".", label="sizes")
    deaths.set(xlabel="background mortality", ylabel="juvenile biomass")
    deaths.legend(frameon=False)

    curve = cohorts.continuation(WithPredator(), {"predator_deaths": (0.05, 0.6)})
    cohorts.plots.branches(curve, "predator", predation)
    figure.savefig("stage_biomass.png")
