"""The perch model in plain numpy and scipy. It shares no code with the package."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp


def plain_rates(p, resource, number, x, y):
    length = p.length_scale * x**p.length_exponent
    size = x / p.attack_optimal_mass
    grazing = p.attack_max * (size * np.exp(1 - size)) ** p.attack_exponent
    window = np.interp(
        length / length[:, None], [p.window_lower, p.window_optimum, p.window_upper], [0, 1, 0]
    )
    attack = p.voracity * length[:, None] ** p.voracity_exponent * window  # [cannibal, victim]
    plankton, fish = grazing * resource * p.prey_mass, attack @ ((x + y) * number)
    searching = 1 / (1 + p.digestion_scale * x**p.digestion_exponent * (plankton + fish))
    net = p.assimilation_efficiency * (plankton + fish) * searching
    net -= p.maintenance_scale * (x + y) ** p.maintenance_exponent
    q = np.where(x < p.maturation_mass, p.juvenile_condition, p.adult_condition)
    dx = np.maximum(net, 0) * y / (x * q * (1 + q))
    hunger = np.maximum(0, p.starvation_condition / np.maximum(y / x, 1e-9) - 1)
    return SimpleNamespace(
        dx=dx,
        dy=net - dx,
        plankton=plankton * searching,
        fish=fish * searching,
        starvation=p.starvation_rate * hunger,
        cannibalism=(number * searching) @ attack,
        dR=p.resource_turnover * (p.resource_capacity - resource)
        - resource * (grazing * number * searching).sum(),
    )


def plain_years(parameters, resource, rows, years, rtol):
    """The resource and the rows (N, x, y) after some years."""
    p = SimpleNamespace(**parameters)
    rows = np.array(rows)
    for _ in range(years):
        resource, rows = _season(p, resource, rows, rtol)
        number, x, y = rows.T
        gonads = np.where(x > p.maturation_mass, np.maximum(y - p.juvenile_condition * x, 0), 0)
        y -= gonads
        born = number @ gonads * p.gonad_efficiency / (p.birth_mass * (1 + p.juvenile_condition))
        if born >= p.extinction_density:
            rows = np.vstack([rows, [born, p.birth_mass, p.juvenile_condition * p.birth_mass]])
    return resource, rows


def _season(p, resource, rows, rtol):
    floor = np.log(p.extinction_density)

    def rates(_, u):
        log_number, x, y = u[1:].reshape(3, -1)
        r = plain_rates(p, u[0], np.exp(log_number), x, y)
        mortality = p.background_mortality + r.starvation + r.cannibalism
        return np.concatenate([[r.dR], -mortality, r.dx, r.dy])

    def extinction(_, u):
        return u[1 : 1 + len(rows)].min(initial=0) - floor

    extinction.terminal = True
    day = 0
    while day < p.season_length:
        start = np.concatenate([[resource], np.log(rows[:, 0]), rows[:, 1], rows[:, 2]])
        with np.errstate(all="ignore"):  # trial steps may overshoot, and are then rejected
            solved = solve_ivp(
                rates, (day, p.season_length), start, rtol=rtol, atol=rtol * 1e-6, events=extinction
            )
        assert solved.success
        day, resource, rows = solved.t[-1], solved.y[0, -1], solved.y[1:, -1].reshape(3, -1).T
        rows = rows[rows[:, 0] > floor + 1e-3] if solved.status == 1 else rows
        rows[:, 0] = np.exp(rows[:, 0])
    return resource, rows
