"""Whether the mesh is wide enough, and fine enough, for the population that is on it."""

import numpy as np

from cohorts.core.errors import warn
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh.size_classes.classes import Numbers
from cohorts.engines.mesh.size_classes.transfers import Transfer
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.families.trait import Trait

# A yearly loss of 0.1% is 0.001 off the growth rate. Those who are put back only have the wrong
# size, which matters far less.
_LOST, _MISPLACED = 1e-3, 2e-2

Inaccuracy = tuple[str, Trait, str]  # the route, the trait, and "lower", "upper" or "narrow"


def error_shares(
    routes: list[Route], numbers: Numbers, *worths: Numbers
) -> dict[Inaccuracy, float]:
    """The share of next year's population that each error touches.

    Individuals are weighted by a `worth`, such as reproductive value. The worst of several counts.
    """

    def weighed(route: Route, transfer: Transfer, leaving: Value) -> Floats:
        arriving = transfer.push(leaving)
        return np.array([np.vdot(arriving, worth[route.to.stage]) for worth in worths])

    touched: dict[Inaccuracy, Floats] = {}
    everyone = np.zeros(len(worths))
    for route in routes:
        leaving, to = route.rate * numbers[route.origin], route.to
        everyone += weighed(route, to.transfer, leaving)
        # The worth of an end class stands in for that of the sizes beyond it.
        for trait, kind, share, transfer in to.mesh_errors:
            error, some = (route.name, trait, kind), weighed(route, transfer, leaving * share)
            touched[error] = touched.get(error, 0.0) + some
            if kind != "narrow" and trait.edges == "lose":
                everyone += some
    if not (touched and (counted := everyone > 0).any()):
        return {}
    shares = np.array(list(touched.values()))[:, counted] / everyone[counted]
    return dict(zip(touched, shares.max(axis=1).tolist(), strict=True))


def warn_of_errors(found: dict[Inaccuracy, float], measure: str) -> float:
    """Warns of the errors that matter, and returns the share that passes the edges."""
    for (route, trait, kind), share in found.items():
        if kind == "narrow" and share > _MISPLACED:
            message = (
                f"For {share:.1%} of {measure}, the sd of {route} is under half a class of "
                f"{trait.name} ({trait._width:.3g}). It is integrated over the classes, but that "
                "blurs it. Use more: method=cohorts.Mesh(classes=...). For exact values, such as "
                "ages, declare a cohorts.Category."
            )
        elif kind != "narrow" and share > (_LOST if trait.edges == "lose" else _MISPLACED):
            fate = "is lost" if trait.edges == "lose" else "has to be put back"
            message = (
                f"Each year {route} carries {share:.2%} of {measure} past the {kind} edge of "
                f"{trait.name} ({getattr(trait, kind):g}), where it {fate}. Widen its range."
            )
        else:
            continue
        warn(message, topic=(route, trait.name, kind))
    return float(sum(share for (_, _, kind), share in found.items() if kind != "narrow"))
