"""The likelihood with the process error integrated out, by Laplace's approximation.

The mode of the innovations, given the observations, is found by Gauss-Newton iterations with a
secant correction (Dennis, Gay & Welsch 1981). Each column of their Jacobian takes a replicate, so
each search begins from the mode of the nearest earlier trial. linearised.py has the equations.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.studies.fitting.linearised import Linearised
from cohorts.studies.fitting.observation import Errors, Observation
from cohorts.studies.fitting.random_trials import RandomTrials
from cohorts.studies.fitting.surface import RandomSurface
from cohorts.studies.fitting.trial_replicates import TrialReplicates
from cohorts.studies.fitting.trials import Prediction

CHAOS = "A small change in one year grows until it changes all later ones, as in chaos."

_ITERATIONS = 60
# The last step, in standard errors. The rough one is for costly runs with small jumps.
_CONVERGED, _ROUGHLY_CONVERGED = 1e-3, 0.03
_STEP = 1e-4  # of a finite difference; so short that it seldom spans a jump, as when a cohort ends
_MOST_SENSITIVE = 20  # a prediction's change with an innovation, over the series' greatest value
_SHARES = 0.5 ** np.arange(7)  # of a long step, among which the line search chooses
_LONG = 1.0  # such a step, in standard errors
_CORRECTIONS, _CLOSE_ENOUGH = 10, 0.5  # of a draw, and the last of them in standard errors
_REMEMBERED = 200  # modes, from the nearest of which the next search begins


class LaplaceSurface(RandomSurface):
    def __init__(self, trials: RandomTrials) -> None:
        super().__init__(trials)
        self.met_chaos, self._size = False, math.prod(trials.process.shape)
        self._tolerance = _CONVERGED if trials.takes_pairs else _ROUGHLY_CONVERGED
        self.noise = self._tolerance / 10
        self._modes: dict[tuple[float, ...], Linearised] = {}
        # What Gauss-Newton leaves out of the Hessian, as learnt from the steps so far.
        self._curvature = np.zeros((self._size, self._size))

    def __call__(self, point: Floats) -> float:
        return self.mode(point).negative_log_likelihood if self.prediction(point) else math.inf

    def mode(self, point: Floats) -> Linearised:
        """For a trial that has not failed."""
        if (key := self.key(point)) not in self._modes:
            self._predicted(np.array(key))
        return self._modes[key]

    def drawn(self, point: Floats, near: Linearised, rng: np.random.Generator) -> Floats:
        """Innovations given the observations, if `near` is close to the mode of this point.

        A normal draw would leave the curved ridge on which the observations are met. So this is
        the mode after the prior and the residuals are perturbed (Oliver, He & Reynolds 1996).
        """
        errors, jacobian = self.trials.errors(point), near.jacobian
        shift = rng.standard_normal(self._size) + rng.standard_normal(len(jacobian)) @ jacobian
        factor = linalg.cho_factor(near.information)
        best, step, shortest = near.innovations, linalg.cho_solve(factor, shift), math.inf
        with self.trials.replicates(point) as runs:
            for _ in range(_CORRECTIONS):
                gradient = self._moved(runs, errors, near, best + step).gradient
                further = linalg.cho_solve(factor, shift - gradient, check_finite=False)
                if near.length(further) < shortest:
                    best, step, shortest = best + step, further, near.length(further)
                else:
                    step = step / 2
                if shortest < _CLOSE_ENOUGH:
                    return best + step
        return best

    def residuals_near(self, centre: Floats) -> Callable[[Floats], Floats]:
        """Those of the observations, the innovations, and one whose square holds all the rest.

        Half their sum of squares is the negative log-likelihood but for a constant. That constant
        gives Gauss-Newton about the true curvature for a variance, which is the number of years.
        """

        def squared(point: Floats) -> tuple[Floats, float]:
            each = [x.residuals for x in self.compared(point)]
            found = np.concatenate([*each, self.mode(point).innovations])
            return found, 2 * self(point) - float(found @ found)

        first, offset = squared(centre)

        def residuals(point: Floats) -> Floats:
            if not self.prediction(point):
                return np.full(len(first) + 1, np.nan)
            found, rest = squared(point)
            with np.errstate(invalid="ignore"):  # too long a step counts as a failure
                return np.append(found, np.sqrt(rest - offset + max(self._size, 20)))

        return residuals

    def _predicted(self, point: Floats) -> Prediction:
        with self.trials.replicates(point) as runs:
            errors = self.trials.errors(point)
            mode = self._searched(runs, errors, self._first_guess(runs, errors, point))
            if self.trials.takes_pairs:
                mode = replace(mode, hessian=self._hessian(runs, errors, mode.innovations))
                self._curvature = mode.precision - mode.information
        self._modes[self.key(point)] = mode
        if len(self._modes) > _REMEMBERED:
            del self._modes[next(iter(self._modes))]
        return self._as_prediction(mode.expected)

    def _first_guess(self, runs: TrialReplicates, errors: list[Errors], point: Floats) -> Floats:
        if not self._modes:
            return np.zeros(self._size)
        # A step with the nearest mode's Jacobian takes only a few runs.
        near = self._modes[min(self._modes, key=lambda x: np.linalg.norm(x - point))]
        step = np.nan_to_num(self._newton_step(self._moved(runs, errors, near, near.innovations)))
        if near.length(step) < _LONG:
            return near.innovations + step
        return self._best_of(runs, errors, near.innovations, step, near.innovations, 0 * step)

    def _moved(
        self, runs: TrialReplicates, errors: list[Errors], near: Linearised, to: Floats
    ) -> Linearised:
        """With the residuals of a run there, and the same Jacobian."""
        expected, _ = self._run_all(runs, errors, to[:, None])
        each = zip(runs.reading.observations, expected, errors, strict=True)
        residuals = [_standardised(x, own[0], e)[0] for x, own, e in each]
        return replace(near, innovations=to, residuals=residuals)

    def _hessian(self, runs: TrialReplicates, errors: list[Errors], at: Floats) -> Floats:
        """By forward differences, from a step along each innovation and each pair of them."""
        first, second = np.triu_indices(self._size + 1)
        steps = _STEP * np.eye(self._size, self._size + 1, 1)  # of which the first is none
        joint = np.zeros((self._size + 1,) * 2)
        tried = at[:, None] + steps[:, first] + steps[:, second]
        joint[first, second] = joint[second, first] = self._run_all(runs, errors, tried)[1]
        hessian = (joint - joint[0] - joint[:, :1] + joint[0, 0])[1:, 1:] / _STEP**2
        if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
            raise SimulationError("The most likely yearly values lie on a kink or a saddle.")
        return np.asarray(hessian)

    def _searched(self, runs: TrialReplicates, errors: list[Errors], guess: Floats) -> Linearised:
        before = None
        for _ in range(_ITERATIONS):
            now = self._linearised(runs, errors, guess)
            if before:
                self._learn(before, now)
            step = self._newton_step(now)
            length = now.length(step)
            if length < self._tolerance:
                return self._stepped(runs, errors, now, step)
            if length > _LONG or (before and now.joint > before.joint + self._tolerance):
                guess = self._best_of(runs, errors, guess, step)
            else:
                guess = guess + step
            before = now
        raise SimulationError("The search for the most likely yearly values did not converge.")

    def _stepped(
        self, runs: TrialReplicates, errors: list[Errors], now: Linearised, step: Floats
    ) -> Linearised:
        """After a step that is so short that no run is needed."""
        expected, residuals = [], []
        for x, own, values, jacobian in zip(
            runs.reading.observations, errors, now.expected, now.jacobians, strict=True
        ):
            residual, deviations = _standardised(x, values, own)
            expected.append(values + np.nan_to_num(deviations, posinf=0) * (jacobian @ step))
            residuals.append(residual - jacobian @ step)
        joint = now.joint + float(now.gradient @ step) / 2
        return Linearised(now.innovations + step, joint, expected, residuals, now.jacobians)

    def _newton_step(self, now: Linearised) -> Floats:
        try:
            factor = linalg.cho_factor(now.information + self._curvature, check_finite=False)
        except linalg.LinAlgError:
            self._curvature = 0 * self._curvature
            factor = linalg.cho_factor(now.information, check_finite=False)
        return -linalg.cho_solve(factor, now.gradient, check_finite=False)

    def _learn(self, before: Linearised, now: Linearised) -> None:
        """A symmetric update of rank one. Over a long step the Hessian itself has changed."""
        step, information = now.innovations - before.innovations, now.information
        if now.length(step) > _LONG:
            self._curvature = 0 * self._curvature
            return
        hessian = (information + before.information) / 2 + self._curvature
        missed = now.gradient - before.gradient - hessian @ step
        if abs(missed @ step) > 0.1 * np.linalg.norm(missed) * np.linalg.norm(step):
            self._curvature += np.outer(missed, missed) / (missed @ step)

    def _best_of(
        self,
        runs: TrialReplicates,
        errors: list[Errors],
        start: Floats,
        step: Floats,
        *others: Floats,
    ) -> Floats:
        tried = np.column_stack([start[:, None] + np.outer(step, _SHARES), *others])
        joint = self._run_all(runs, errors, tried)[1]
        return tried[:, np.nan_to_num(joint, nan=math.inf).argmin()]

    def _linearised(self, runs: TrialReplicates, errors: list[Errors], at: Floats) -> Linearised:
        tried = at[:, None] + _STEP * np.eye(self._size, self._size + 1, 1)
        expected, joint = self._run_all(runs, errors, tried)
        if not np.isfinite(joint).all():
            failure = next(iter(runs.engine.failures.values()), "")
            raise SimulationError(failure or "The run rules out what was observed.")
        residuals, jacobians = [], []
        for index, (observation, values) in enumerate(
            zip(runs.reading.observations, expected, strict=True)
        ):
            derivatives = np.moveaxis(values[1:] - values[0], 0, -1) / _STEP
            greatest = _MOST_SENSITIVE * abs(values[0]).max()
            if index < len(self.observations) and abs(derivatives).max() > greatest > 0:
                self.met_chaos = True
                raise SimulationError(CHAOS)
            own, deviations = _standardised(observation, values[0], errors[index])
            residuals.append(own)
            jacobians.append(derivatives / deviations[..., None])
        return Linearised(
            at, float(joint[0]), [x[0].copy() for x in expected], residuals, jacobians
        )

    def _run_all(
        self, runs: TrialReplicates, errors: list[Errors], innovations: Floats
    ) -> tuple[list[Floats], Floats]:
        """What is expected for each column of `innovations`, and its `joint`."""
        expected = runs.expected(innovations.reshape(*self.trials.process.shape, -1))
        each = zip(runs.reading.observations, expected, errors, strict=True)
        fit = sum(observation.log_likelihoods(values, own) for observation, values, own in each)
        return expected, (innovations**2).sum(axis=0) / 2 - fit


def _standardised(
    observation: Observation, expected: Floats, errors: Errors
) -> tuple[Floats, Floats]:
    """A count of 0 where none is expected has no weight."""
    residuals, deviations = observation.standardised(expected, errors)
    is_idle = (deviations == 0) & (observation.values == 0)
    return np.where(is_idle, 0.0, residuals), np.where(is_idle, math.inf, deviations)


def suits_laplace(trials: RandomTrials) -> bool:
    """As far as the first trial shows."""
    surface = LaplaceSurface(trials)
    return trials.process.is_continuous and (
        surface(trials.point) < math.inf or not surface.met_chaos
    )
