"""Is a censused population growing, and how sure can we be?

Fits vital rates to a census, makes an IPM of them, and bootstraps its growth rate:

    python census_growth_rate.py [census.csv [resamples]]

Without a file it simulates a census. It needs statsmodels, which the extra `scenarios` installs.

A row is one individual over one year. It has `size`, `size_next`, `survival` (0 or 1), `repro` (0
or 1) and, if it reproduced, its `output` of flowers, fruits or eggs. A recruit has only
`size_next`. Rows with the same `id` are resampled together.
"""

import sys
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import statsmodels.api as sm
from matplotlib import pyplot
from scipy.special import expit

import cohorts

# Add your own headings. These are from the example data of the R packages IPMpack and ipmr.
HEADINGS = {
    "sizeNext": "size_next",
    "surv": "survival",
    "fec0": "repro",
    "fec1": "output",
    "flower_n": "output",
}

CAVEATS = """
The interval covers the sampling of individuals, and not these:
- Years are pooled, so it says nothing of how much they differ.
- No recruit is linked to a parent. All are put down to last year's output, so seed banks,
  immigrants and individuals that were overlooked before count as births.
- The rates are straight lines in log size, with no crowding. Check them in the figure."""


class Population(cohorts.IntegralProjectionModel):
    """Counted just before breeding. Each line is an intercept and a slope on log size."""

    survival_line: tuple[float, float] = cohorts.parameter((0.4, 0.7), about="of the logit")
    growth_line: tuple[float, float] = cohorts.parameter((0.5, 0.75))
    spread_line: tuple[float, float] = cohorts.parameter((-1.6, -0.2), about="of its log variance")
    repro_line: tuple[float, float] = cohorts.parameter((-2.0, 1.5), about="of the logit")
    output_line: tuple[float, float] = cohorts.parameter((1.0, 0.8), about="of the log")
    establishment: float = cohorts.parameter(0.05, above=0, about="recruits per unit of output")
    recruit_mean: float = cohorts.parameter(-0.5)
    recruit_sd: float = cohorts.parameter(0.5, above=0)
    limits: tuple[float, float] = cohorts.parameter((-3.5, 5.5), about="of log size")

    @property
    def trait(self):
        # Those who would pass a limit are shared among the others. Else they would count as dead.
        return cohorts.Trait("log_size", *self.limits, classes=100, edges="rescale")

    def survival(self, z):
        return expit(line(self.survival_line, z))

    def growth(self, z):
        return cohorts.Normal(line(self.growth_line, z), np.exp(line(self.spread_line, z) / 2))

    def fecundity(self, z):
        return expit(line(self.repro_line, z)) * np.exp(line(self.output_line, z))

    def offspring_survival(self):
        return self.establishment

    def offspring(self):
        return cohorts.Normal(self.recruit_mean, self.recruit_sd)


def line(coefficients, z):
    return coefficients[0] + coefficients[1] * z


def simulated(truth, individuals=1000, seed=1):
    random = np.random.default_rng(seed)
    z = random.normal(0.8, 1.1, individuals)
    survival = random.binomial(1, truth.survival(z))
    z_next = random.normal(line(truth.growth_line, z), np.exp(line(truth.spread_line, z) / 2))
    repro = random.binomial(1, expit(line(truth.repro_line, z)))
    output = repro * random.poisson(np.exp(line(truth.output_line, z)))
    recruits = random.binomial(output.sum(), truth.establishment)
    marked = {"size": np.exp(z), "size_next": np.where(survival, np.exp(z_next), np.nan)}
    marked |= {"survival": survival, "repro": repro, "output": output}
    new = {"size_next": random.lognormal(truth.recruit_mean, truth.recruit_sd, recruits)}
    return pd.concat([pd.DataFrame(marked), pd.DataFrame(new)], ignore_index=True)


def read(path):
    """For decimal commas, add decimal=",". For a workbook, use pd.read_excel."""
    table = pd.read_csv(
        path, sep=None, engine="python", encoding="utf-8-sig", skip_blank_lines=False
    )
    table = table.rename(columns=str.strip).rename(columns=HEADINGS).rename(columns=str.lower)
    table = table.set_axis(table.index + 2).dropna(how="all")  # rows count as in a spreadsheet
    for name in ["size", "size_next", "survival", "repro", "output"]:
        if name not in table:
            raise ValueError(f"{path} has no column {name!r}. Add your heading for it to HEADINGS.")
        values = pd.to_numeric(table[name], errors="coerce").astype(float)
        if name in ("survival", "repro"):
            fine, wanted = values.isin([0, 1]), "0 or 1"
        elif name == "output":
            fine, wanted = values.between(0, np.inf, "left"), "a number from 0 up"
        else:
            fine, wanted = values.between(0, np.inf, "neither"), "a number above 0, and not a log"
        for row, value in table.loc[table[name].notna() & ~fine, name].items():
            raise ValueError(f"{path}, row {row}: {name} is {value}, but must be {wanted}.")
        table[name] = values
    for odd, problem in [
        ((table.survival == 0) & table.size_next.notna(), "it died, but has a size_next"),
        ((table.repro == 0) & (table.output > 0), "it did not reproduce, but has an output"),
        (table["size"].isna() & table.survival.notna(), "size is missing, yet it has a survival"),
    ]:
        if odd.any():
            raise ValueError(f"{path}, row {odd.idxmax()}: {problem}. Correct or remove the row.")
    return table


def observations(census):
    """For each regression, the log sizes and responses of all who have both."""
    z = np.log(census["size"].to_numpy())
    responses = {
        "survival": census.survival.to_numpy(),
        "growth": np.log(census.size_next.to_numpy()),
        "repro": census.repro.to_numpy(),
        "output": np.where(census.repro == 1, census.output, np.nan),
    }
    return {name: (z[np.isfinite(z + y)], y[np.isfinite(z + y)]) for name, y in responses.items()}


def recruit_sizes(census):
    return np.log(census.size_next[census["size"].isna()].dropna())


def fitted(census, limits):
    binomial, normal, poisson = sm.families.Binomial, sm.families.Gaussian, sm.families.Poisson
    families = {"survival": binomial, "growth": normal, "repro": binomial, "output": poisson}
    fits = {}
    for name, (z, y) in observations(census).items():
        if len(z) < 5 or np.ptp(y) == 0:
            raise ValueError(f"Too few individuals differ in {name} to fit it.")
        fits[name] = sm.GLM(y, sm.add_constant(z), families[name]()).fit()
    growth, gamma = fits["growth"], sm.families.Gamma(sm.families.links.Log())
    fits["spread"] = sm.GLM(growth.resid_response**2, growth.model.exog, gamma).fit()
    recruits = recruit_sizes(census)
    if recruits.nunique() < 2:
        raise ValueError("A growth rate needs recruits: rows that have a size_next and no size.")
    model = Population(
        **{f"{name}_line": fit.params for name, fit in fits.items()},
        recruit_mean=recruits.mean(),
        recruit_sd=recruits.std(),
        limits=limits,
    )
    # The fitted output, so that individuals whose own was not counted add theirs too.
    output = model.fecundity(np.log(census["size"])).sum()
    return model.replace(establishment=len(recruits) / output)


def growth_rate(model):
    life = cohorts.demography(model, quantities=["population_growth_rate"])
    return life.population_growth_rate.item()


def bootstrap(census, limits, resamples, seed=1):
    """A resample that cannot be fitted gives NaN."""
    random = np.random.default_rng(seed)
    who = pd.factorize(census.get("id", census.index))[0]
    who = pd.factorize(np.where(who < 0, -1 - np.arange(len(who)), who))[0]  # no id: on its own
    individuals, rates = who.max() + 1, np.full(resamples, np.nan)
    for k in range(resamples):
        times = np.bincount(random.integers(individuals, size=individuals), minlength=individuals)
        resample = census.iloc[np.arange(len(census)).repeat(times[who])]
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            rates[k] = growth_rate(fitted(resample, limits))
    return rates


def draw(census, model, rate, rates, title):
    figure, axes = pyplot.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
    sizes = np.linspace(*model.limits)
    curves = {
        "survival": ("survival", model.survival(sizes)),
        "growth": ("log size next year", line(model.growth_line, sizes)),
        "repro": ("chance of reproducing", expit(line(model.repro_line, sizes))),
        "output": ("output of those who do", np.exp(line(model.output_line, sizes))),
    }
    for ax, (name, (z, y)) in zip(axes.flat, observations(census).items(), strict=False):
        means = (
            pd.DataFrame({"z": z, "y": y}).groupby(pd.qcut(z, 8, False, duplicates="drop")).mean()
        )
        ax.plot(z, y, ".", color="0.75", markersize=3, label="individuals")
        ax.plot(means.z, means.y, "ko", markersize=4, label="their means, by size")
        ax.plot(sizes, curves[name][1], label="fitted")
        ax.set(xlabel="log size", ylabel=curves[name][0])
    axes[1, 0].legend(frameon=False, loc="upper left")
    for label, z in [("marked", np.log(census["size"])), ("recruits", recruit_sizes(census))]:
        axes[1, 1].hist(z, bins=20, range=model.limits, alpha=0.6, label=label)
    axes[1, 1].set(xlabel="log size", ylabel="individuals")
    axes[1, 1].legend(frameon=False)
    axes[1, 2].hist(rates, 20, color="0.75")
    axes[1, 2].axvline(rate)
    axes[1, 2].set(xlabel="growth rate λ", ylabel="resamples")
    figure.suptitle(title, parse_math=False)
    figure.savefig("census_growth_rate.png")


def main(path=None, resamples=100):
    census = read(path) if path else simulated(Population())
    title = path or f"SIMULATED census, whose true growth rate is {growth_rate(Population()):.3f}"
    sizes = np.log(census[["size", "size_next"]])
    limits = np.array([sizes.min(axis=None), sizes.max(axis=None)])
    model = fitted(census, limits)
    rate, rates = growth_rate(model), bootstrap(census, limits, int(resamples))
    low, high = np.nanquantile(rates, [0.025, 0.975])
    with warnings.catch_warnings(action="ignore"):
        wider = growth_rate(model.replace(limits=limits + np.ptp(limits) * np.array([-1, 1]) / 4))
    recruits = len(recruit_sizes(census))
    counted = census.survival[census["size"].notna()].mean() + recruits / census["size"].count()

    used = ", ".join(f"{name} {len(z)}" for name, (z, _) in observations(census).items())
    print(f"{title}\nRows used, of {len(census)}: {used}, recruits {recruits}.")
    print(f"Long-run growth rate: {rate:.3f}, with a 95% interval of {low:.3f} to {high:.3f}.")
    print(
        f"That rests on {np.isfinite(rates).sum()} of {resamples} resamples. Use 2000 for a report."
    )
    if (large := np.mean(recruit_sizes(census) > sizes["size"].median())) > 0.2:
        print(f"Do not trust it: {large:.0%} of the recruits are over the median size. Newborn?")
    print(f"If sizes may go well beyond those that were seen, it is {wider:.3f}.")
    print(f"The census itself, with the sizes that it had, grew by {counted:.3f}.\n{CAVEATS}")
    draw(census, model, rate, rates, title)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError) as error:
        sys.exit(str(error))
