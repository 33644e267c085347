"""What does a pulse of toxicant do to Daphnia, and which concentration stops their growth?

A dynamic energy budget (DEB) in scaled form. Its parameters are made up, and all is SIMULATED.
"""

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts import Cohorts, State, parameter

THREE_A_WEEK = tuple(week + day for week in range(0, 42, 7) for day in (0, 2, 4))


class Daphnia(cohorts.CohortModel, yearly=False):
    season_length: float = parameter(42.0, above=0, unit="d")
    extinction_density: float = parameter(1e-6, above=0, unit="1/L")
    feeding_days: tuple[float, ...] = parameter(THREE_A_WEEK, unit="d")
    pulse_day: float | None = parameter(21.0, unit="d")
    dose: float = parameter(4.0, unit="µg/L")
    threshold: float = parameter(0.5, unit="µg/L", about="damage that has no effect")

    length = cohorts.individual_state(unit="mm", about="of the structure")
    reserve = cohorts.individual_state(about="as a share of the most that can be held")
    maturity = cohorts.individual_state(about="1 at puberty")
    damage = cohorts.individual_state(unit="µg/L")
    eggs = cohorts.individual_state(about="in the buffer")
    algae = cohorts.environment(unit="mg C/L")
    toxicant = cohorts.environment(unit="µg/L")

    def start(self):
        return State(Cohorts(number=[5], **self.newborn()), algae=0, toxicant=0)

    def newborn(self):
        return {"length": 0.8, "reserve": 1, "maturity": 0, "damage": 0, "eggs": 0}

    def fed(self, lake):
        return lake.algae / (lake.algae + 0.2)

    def stress(self, flea):
        return max(flea.damage - self.threshold, 0)

    def growth(self, flea, lake):
        surplus = flea.reserve * flea.length**2
        return {
            "length": 0.1 * max(4.5 * flea.reserve - flea.length, 0),
            "reserve": 1.5 * (self.fed(lake) - flea.reserve) / flea.length,
            "maturity": 0 if flea.maturity >= 1 else 0.06 * surplus,
            "damage": 0.5 * (lake.toxicant - flea.damage),
            "eggs": 0.4 * surplus / (1 + self.stress(flea)) if flea.maturity >= 1 else 0,
        }

    def mortality(self, flea):
        return 0.02 + 0.3 * (1 - flea.reserve) ** 4 + 0.1 * self.stress(flea)

    def intake(self, flea, lake):
        return {"algae": 0.002 * self.fed(lake) * flea.length**2}

    def renewal(self, lake):
        return {"algae": 0, "toxicant": -0.2 * lake.toxicant}

    @cohorts.on_days(every=2.5)
    def fecundity(self, flea):
        return flea.eggs

    def after_spawning(self, flea, lake):
        return {"eggs": 0}

    @cohorts.on_days("feeding_days")
    def feeding(self, state):
        return state.replace(algae=2)

    @cohorts.on_days("pulse_day")
    def exposure(self, state):
        return state.replace(toxicant=self.dose)

    @cohorts.summary(unit="mg/L")
    def dry_mass(self, lake):
        return lake.total(lambda flea: 0.008 * flea.length**3)


figure, (beaker, rates) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for dose in (0, 4):
    run = cohorts.simulate(Daphnia(dose=dose), 1, samples_per_year=168)  # one season of 42 days
    beaker.plot(run.elapsed, run.dry_mass, label=f"{dose} µg/L")
beaker.set(xlabel="time (d)", ylabel="dry mass (mg/L)", title="Simulated, fed three times a week")
beaker.legend(title="pulse on day 21", loc="lower right", frameon=False)

# In a constant medium the life cycle repeats from clutch to clutch, so that is the season.
flowing = Daphnia(season_length=2.5, feeding_days=(), pulse_day=None)
levels = np.linspace(0, 4, 9)
media = [State(algae=2, toxicant=level) for level in levels]
lives = [cohorts.demography(flowing, initial=x, quantities=["intrinsic_rate"]) for x in media]
growth = np.array([life.intrinsic_rate for life in lives])
rates.plot(levels, growth, marker="o")
rates.axhline(0, color="0.7", linewidth=1)
rates.set(xlabel="toxicant (µg/L)", ylabel="growth rate r (1/d)", title="In a constant medium")
figure.savefig("daphnia_toxicant.png")
print(f"r falls from {growth[0]:.3f} a day to 0 at {np.interp(0, -growth, levels):.1f} µg/L.")
