"""Models with continuous births, whose equilibria are known."""

import numpy as np
from scipy.optimize import root

import cohorts
from cohorts import Cohorts, State, parameter


class Indeterminate(cohorts.CohortModel):
    """Growth that slows as reproduction begins: Indet_growth in the manual of PSPManalysis."""

    season_length = parameter(10.0, unit="d")
    q = parameter(1.0, about="exponent of ingestion")

    mass = cohorts.individual_state()
    resource = cohorts.environment()

    def start(self):
        return State(Cohorts(number=[1.0], mass=[0.05]), resource=2)

    def newborn(self):
        return 0.05

    def intake(self, fish, lake):
        return lake.resource * fish.mass**self.q

    def production(self, fish, lake):
        return 0.5 * self.intake(fish, lake) - 0.1 * fish.mass

    def to_growth(self, fish):
        return 1 if fish.mass < 1 else 1 - 3 * (fish.mass - 1) ** 2 + 2 * (fish.mass - 1) ** 3

    def growth(self, fish, lake):
        return self.to_growth(fish) * self.production(fish, lake)

    def birth_rate(self, fish, lake):
        return (1 - self.to_growth(fish)) * self.production(fish, lake) / 0.05

    def mortality(self, fish, lake):
        return 0.01

    def renewal(self, lake):
        return 0.1 * (2 - lake.resource)


class Blowfly(cohorts.CohortModel):
    """Its adults A obey Nicholson's delay equation, in which each lays eggs × exp(-A)."""

    eggs = parameter(8.0, within=(0, np.inf))
    deaths = parameter(0.5, above=0)
    delay = parameter(2.0, above=0)

    days = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], days=[5.0]))

    def newborn(self):
        return 0

    def growth(self, fly, lake):
        return 1

    def mortality(self, fly, lake):
        return self.deaths

    def mature(self, fly):
        return fly.days > self.delay

    def birth_rate(self, fly, lake):
        return self.eggs * self.mature(fly) * np.exp(-lake.total(self.mature))

    def adults_by_hand(self):
        """The logarithm of R0 in an empty lake."""
        return np.log(self.eggs / self.deaths) - self.deaths * self.delay


class Shaded(cohorts.CohortModel):
    """Each dies faster for each that is taller.

    With M taller ones and n of its own height, dn/dM = deaths + shade M. So the births are
    deaths N + shade N²/2, and they equal seeds N where N = 2 (seeds - deaths) / shade.
    """

    seeds = parameter(0.7)
    deaths = parameter(0.3)
    shade = parameter(0.1)

    height = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], height=[1.0]))

    def newborn(self):
        return 1

    def growth(self, plant, lake):
        return np.sqrt(plant.height)

    def mortality(self, plant, lake):
        return self.deaths + self.shade * lake.total(lambda other: other.height > plant.height)

    def birth_rate(self, plant, lake):
        return self.seeds


class Grazer(cohorts.CohortModel):
    """Its number, and the sums of its length and of the square of that, obey closed equations."""

    capacity = parameter(3.0)
    fertility = parameter(3.0)
    deaths = parameter(0.4)

    length = cohorts.individual_state()
    resource = cohorts.environment()

    def start(self):
        return State(Cohorts(number=[1.0], length=[0.5]), resource=1)

    def newborn(self):
        return 0.1

    def satiation(self, lake):
        return lake.resource / (1 + lake.resource)

    def growth(self, flea, lake):
        return self.satiation(lake) - flea.length

    def mortality(self, flea, lake):
        return self.deaths

    def intake(self, flea, lake):
        return self.satiation(lake) * flea.length**2

    def birth_rate(self, flea, lake):
        return self.fertility * self.intake(flea, lake)

    def renewal(self, lake):
        return 0.5 * lake.resource * (1 - lake.resource / self.capacity)

    def births(self, resource, number, lengths, squares):
        return self.fertility * resource / (1 + resource) * squares

    def young(self, resource, number, lengths, squares):
        """The mean of their length, and of its square."""
        return 0.1, 0.01

    def closed_rates(self, y):
        resource, number, lengths, squares = y
        f, births, (length, square) = resource / (1 + resource), self.births(*y), self.young(*y)
        return np.array(
            [
                0.5 * resource * (1 - resource / self.capacity) - f * squares,
                births - self.deaths * number,
                births * length + f * number - (1 + self.deaths) * lengths,
                births * square + 2 * f * lengths - (2 + self.deaths) * squares,
            ]
        )


def closed_equilibrium(rates, guess):
    """That of differential equations, and the rightmost eigenvalue there."""
    y = np.exp(root(lambda x: rates(np.exp(x)) / np.exp(x), np.log(guess), tol=1e-13).x)
    assert abs(rates(y) / y).max() < 1e-11
    jacobian = [rates(y + 1e-20j * unit).imag * 1e20 for unit in np.eye(len(y))]
    return y, max(np.linalg.eigvals(jacobian), key=lambda x: (x.real, x.imag))


def exponents(found):
    return np.log(found.multiplier_modulus.values) + 1j * found.multiplier_angle.values
