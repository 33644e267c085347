"""Small models whose solutions are known in closed form."""

import cohorts


class Bertalanffy(cohorts.CohortModel):
    """Length only: von Bertalanffy growth, constant mortality, and fecundity by volume."""

    growth_rate: float = cohorts.parameter(0.4, unit="1/year", above=0)
    final_length: float = cohorts.parameter(100, unit="mm")
    death_rate: float = cohorts.parameter(0.9, unit="1/year")
    eggs: float = cohorts.parameter(1e-5, unit="1/mm3")

    length = cohorts.individual_state(unit="mm", above=0)

    def newborn(self):
        return 10

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[5], length=[10]))

    def growth(self, fish, lake):
        return self.growth_rate * (self.final_length - fish.length)

    def mortality(self, fish, lake):
        return self.death_rate

    def fecundity(self, fish, lake):
        return self.eggs * fish.length**3
