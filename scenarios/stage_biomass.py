"""Does a stage-structured biomass model do what its size-structured parent does?

After de Roos et al. (2008), Theoretical Population Biology 73, in scaled units and without data.
"""

from matplotlib import pyplot

import cohorts

Q, Z = 0.5, 0.1  # adults' intake relative to juveniles'; mass at birth relative to adults'


def ration(lake, adult=False):  # per unit of mass. Net production is half of it, less 1
    return (Q if adult else 1) * 10 * lake.resource / (1 + lake.resource)


class Biomass(cohorts.BiomassModel, yearly=False):
    deaths = cohorts.parameter(0.1, about="background mortality")
    resource, young, grown = cohorts.environment(), cohorts.environment(), cohorts.environment()

    def start(self):
        return cohorts.State(resource=1, young=0.1, grown=0.1)

    def renewal(self, lake, predation=0):
        net, adult_net = ration(lake) / 2 - 1, ration(lake, adult=True) / 2 - 1
        loss = self.deaths + predation
        maturing = (net - loss) / (1 - Z ** (1 - loss / net)) if net > 0 else 0
        return {
            "resource": 2 - lake.resource - ration(lake) * (lake.young + Q * lake.grown),
            "young": max(adult_net, 0) * lake.grown + (net - maturing - loss) * lake.young,
            "grown": maturing * lake.young + (min(adult_net, 0) - self.deaths) * lake.grown,
        }


class WithPredator(Biomass):
    predator_deaths = cohorts.parameter(0.1)
    predator = cohorts.environment()

    def start(self):
        return super().start().replace(predator=0.01)

    def renewal(self, lake):
        gain = (2.5 * lake.young - self.predator_deaths) * lake.predator
        return super().renewal(lake, predation=5 * lake.predator) | {"predator": gain}


class Sizes(cohorts.CohortModel, yearly=False):
    deaths = cohorts.parameter(0.1, about="background mortality")
    extinction_density = 1e-6
    mass, resource = cohorts.individual_state(), cohorts.environment()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[0.1, 1], mass=[1, Z]), resource=1)

    def newborn(self):
        return Z

    def growth(self, fish, lake):
        return max(ration(lake) / 2 - 1, 0) * fish.mass if fish.mass < 1 else 0

    def mortality(self, fish, lake):
        return self.deaths - min(ration(lake, adult=fish.mass >= 1) / 2 - 1, 0)

    def birth_rate(self, fish, lake):
        return 0 if fish.mass < 1 else max(ration(lake, adult=True) / 2 - 1, 0) * fish.mass / Z

    def renewal(self, lake):
        return 2 - lake.resource

    def intake(self, fish, lake):
        return ration(lake, adult=fish.mass >= 1) * fish.mass

    @cohorts.summary(about="juvenile biomass")
    def young(self, lake):
        return lake.total(lambda fish: fish.mass * (fish.mass < 1))


if __name__ == "__main__":
    figure, (runs, deaths, hunted) = pyplot.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for name, model, style in [("stages", Biomass(), "-"), ("sizes", Sizes(), ".")]:
        print(f"With {name}, the equilibrium has R = {cohorts.equilibrium(model).resource:.6f}.")
        run = cohorts.simulate(model, 30, samples_per_year=5)
        runs.plot(run.elapsed, run.young, label=name)
        curve = cohorts.continuation(model, {"deaths": (0.02, 1.2)}, stability=False)
        deaths.plot(curve.deaths, curve.young, style)
    runs.set(xlabel="time", ylabel="juvenile biomass", title="Simulated at a mortality of 0.1")
    runs.legend(frameon=False)
    deaths.set(xlabel="mortality", ylabel="juvenile biomass", title="Equilibria: overcompensation")
    curve = cohorts.continuation(WithPredator(), {"predator_deaths": (0.05, 0.4)})
    cohorts.plots.branches(curve, "predator", hunted)
    hunted.set(xlabel="its mortality", ylabel="its biomass", title="A predator of juveniles")
    figure.savefig("stage_biomass.png")
