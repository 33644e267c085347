"""The food web in dense numpy and solve_ivp, apart from the library: a check and a baseline."""

import numpy as np
from scipy.integrate import solve_ivp


def plain_rates(run, p):
    """dB/dt as a function of time and biomass, for the web in a result and the parameters `p`."""
    eats, plant = run.eats.values.astype(float), (run.kind == "autotroph").values
    x, r, h = run.metabolic_rate.values, run.autotroph_growth_rate.values, p["hill_exponent"]
    prey = np.maximum(eats.sum(axis=1), 1)[:, None]
    omega, shared = eats / prey, eats @ eats.T / prey
    half = np.nan_to_num(run.half_saturation.values, nan=1) ** h
    hindrance = np.nan_to_num(run.interference.values) * half
    efficiency = np.where(plant, p["assimilation_autotroph"], p["assimilation_animal"])

    def rates(_, biomass):
        b = np.maximum(biomass, 0)
        food = omega * b**h
        response = food / (half + shared @ (hindrance * b[:, None]) + food.sum(axis=1)[:, None])
        flow = (p["max_consumption"] * x * b)[:, None] * response
        own = r * (1 - b[plant].sum() / p["carrying_capacity"]) - p["maintenance_fraction"] * x
        return own * b + p["growth_fraction"] * flow.sum(axis=1) - flow.sum(axis=0) / efficiency

    return rates


def plain_years(run, p, years, rtol, method="RK45"):
    """From the result's start: the biomass at each census, and when each node last died out."""
    rates, threshold = plain_rates(run, p), p["extinction_threshold"]
    biomass, stage = run.biomass.values[0].copy(), run.stage.values
    history, died = [biomass.copy()], np.where(biomass > 0, np.nan, 0)
    fish = [np.flatnonzero(run.species == name) for name in set(run.species.values[stage > 0])]

    def extinction(_, b):
        return b[alive].min(initial=1) - threshold

    extinction.terminal = True
    for year in range(years):
        for nodes in fish if year and p["life_history"] == "linked" else []:
            moving = p["advance_fraction"] * biomass[nodes]
            biomass[nodes] += np.roll(moving, 1) - moving
        day = 0.0
        died[biomass > threshold] = np.nan
        while day < p["season_length"]:
            died[(biomass <= threshold) & np.isnan(died)] = year + day / p["season_length"]
            biomass[biomass <= threshold] = 0
            alive = biomass > 0
            solution = solve_ivp(
                rates,
                (day, p["season_length"]),
                biomass,
                method,
                events=extinction,
                rtol=rtol,
                atol=rtol * threshold,
            )
            day, biomass = solution.t[-1], solution.y[:, -1].copy()
            if solution.status == 1:
                biomass[np.argmin(np.where(alive, biomass, np.inf))] = 0
        history.append(biomass.copy())
    return np.array(history), died
