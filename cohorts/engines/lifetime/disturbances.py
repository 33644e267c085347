"""How a steady population responds to disturbances that are in proportion to exp(λt).

The disturbed unknowns are the environment, the totals that rates read, the births, and the sums
over pairs at some ages. If the young depend on their mother, each kind has births of its own, and
its states at birth are disturbed too.

A life is cut into stretches, with each jump in the middle of one of its own. Finite differences
give the response of each stretch to its first state and to the lake, a jump's earlier or later
arrival included. Those are chained for any λ. Taking the lake as constant within a stretch errs at
second order, which a second cut into thirds removes.

A sum over pairs changes both because the others do, and because the individual itself is not quite
where it would be. Its knots lie in the middle of stretches, where the two are taken alike. So they
cancel if they should, as for the number who are taller.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from cohorts.core.errors import NotComputed, SimulationError
from cohorts.core.model import spec
from cohorts.core.state import Complex, Floats, Integers
from cohorts.engines.lifetime.chaining import chained
from cohorts.engines.lifetime.life_history import LifeHistory, Sample, Surroundings, Trajectory
from cohorts.engines.lifetime.offspring import born_in, young_by_kind
from cohorts.numerics.differences import across, stencil

_STEP = 1e-6
_MOST_UNKNOWNS = 1300  # a determinant of so many takes a fifth of a second
_CUTS = {1: -1 / 8, 3: 9 / 8}  # parts to a stretch, and their weights in Richardson's extrapolation


class _Cut(NamedTuple):
    """One kind's stretches, in lanes that are raised and lowered by turns.

    What is perturbed is each state at the stretch's start, each input, and each sum over pairs.
    """

    edges: Floats
    lakes: Surroundings
    starts: Floats  # [stretch, state, lane]
    steps: Floats  # [stretch, what is perturbed]

    def derivatives(self, values: Floats, stretches: Integers | slice = slice(None)) -> Floats:
        """Of `values` [stretch, row, lane], by what is perturbed."""
        return across(values) / self.steps[stretches, None]


class Disturbances:
    """The determinant as a function of λ. Each kind that is present has a path and its `edges`."""

    def __init__(
        self,
        life: LifeHistory,
        around: Surroundings,
        births: Floats,
        variables: list[int],
        scale: Surroundings,
        edges: Mapping[int, tuple[Trajectory, Floats]],
        knots: int,
    ) -> None:
        self._life, self._around, self._kinds = life, around, edges
        e, count = life.equations, len(around.environment)
        self._born = life.shares * births[life.species]
        self._inputs = np.array([*variables, *(count + k for k in e.felt)], int)
        sizes = np.vstack([scale.environment, scale.totals])[:, 0]
        lakes, steps = stencil(np.vstack([around.environment, around.totals])[:, 0], _STEP * sizes)
        renewal = across(life.renewal(lakes[:count], lakes[count:])) / steps
        self.renewal = renewal[np.ix_(variables, variables)]
        self._intake = renewal[variables, count:]
        self._lakes = lakes[:, (2 * self._inputs[:, None] + [0, 1]).ravel()]
        self._steps = steps[self._inputs]
        self._lay_out(knots, sizes[self._inputs])
        self.fastest_rate = abs(np.diag(renewal)).max(initial=0)

        self._instant = np.zeros((len(self._sizes), len(self._sizes)))  # whatever λ is
        self._instant[: len(variables), : len(variables)] = self.renewal
        self._lives: list[tuple[Integers, Floats, Floats, Floats, Floats, Floats]] = []
        try:
            self._partners = {k: self._partners_at_knots(k) for k in edges if self._pairs.size}
            for kind in edges:
                for parts, weight in _CUTS.items():
                    self._add(kind, self._cut(kind, parts), parts, weight)
        except SimulationError:
            raise NotComputed("a disturbed life cannot be followed") from None

    def __call__(self, exponents: Complex) -> Complex:
        at_once, own = max(2_000_000 // self._instant.size, 4), np.arange(len(self.renewal))
        if len(exponents) > at_once:  # for memory's sake
            return np.append(self(exponents[:at_once]), self(exponents[at_once:]))
        matrix: Complex = np.repeat(-self._instant[None] + 0j, len(exponents), axis=0)
        for sources, *life in self._lives:
            matrix[..., sources] -= chained(exponents, *life)
        diagonal = np.einsum("nii->ni", matrix)
        diagonal[:, : len(own)] += exponents[:, None]
        diagonal[:, len(own) :] += 1
        return np.linalg.det(matrix * (self._sizes / self._sizes[:, None]))  # type: ignore[no-any-return]

    def _lay_out(self, knots: int, input_sizes: Floats) -> None:
        """Note the places of the unknowns after the inputs, and their sizes.

        Births count by their relative change.
        """
        life, e, kinds = self._life, self._life.equations, [*self._kinds]
        sizes, self._births = [*input_sizes], dict[int, list[int]]()
        for kind, (path, _) in self._kinds.items():
            if not e.newborn and kind - 1 in kinds and life.species[kind - 1] == life.species[kind]:
                self._births[kind] = self._births[kind - 1]
                continue
            own = [1.0, *(abs(path.variables[1 + k]).max() or 1.0 for k in e.varying)]
            self._births[kind] = [*range(len(sizes), len(sizes := sizes + own))]
        shape = len(kinds), e.pairs.stop - e.pairs.start, knots
        self._pairs = len(sizes) + np.arange(np.prod(shape)).reshape(shape)
        self._pair_sizes = np.ones(shape[1])
        if self._pairs.size:
            largest = abs(self._around.pairs).max(axis=(0, 2, 3))
            self._pair_sizes = np.where(largest > 0, largest, 1.0)
        self._sizes = np.append(sizes, np.broadcast_to(self._pair_sizes[:, None], shape))
        if len(self._sizes) > _MOST_UNKNOWNS:
            raise NotComputed("too many kinds of newborn interact in pairs; lower offspring_nodes")

    def _knots(self, kind: int) -> tuple[Integers, Floats]:
        """The stretches that have one, and its age."""
        edges = self._kinds[kind][1]
        stretches = np.linspace(0, len(edges) - 2, self._pairs.shape[2]).round().astype(int)
        return stretches, (edges[stretches] + edges[stretches + 1]) / 2

    def _partners_at_knots(self, kind: int) -> Floats:
        life, around, ages = self._life, self._around, self._knots(kind)[1]
        states = life.at_ages(kind, around, ages)[..., 0].T
        pairs = life.pairs_at(kind, around, ages)[..., 0]
        return life.as_partners(around, Sample(np.full(len(ages), kind), ages, states, pairs))

    def _cut(self, kind: int, parts: int) -> _Cut:
        life, around, e = self._life, self._around, self._life.equations
        path, edges = self._kinds[kind]
        count, sums = len(around.environment), len(self._pair_sizes)
        edges = np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, range(len(edges)), edges)
        states = life.at_ages(kind, around, edges[1:-1])[:, : e.states, 0]
        states = np.vstack([life.at_birth(kind)[: e.states], states]).T
        largest = abs(path.variables[: e.states]).max(axis=1, keepdims=True)
        sizes = abs(states) + 1e-2 * np.where(largest > 0, largest, 1)
        sizes[0] = 1
        varied, state_steps = stencil(states, _STEP * sizes)
        for row in spec(life.model).category_rows:
            varied[1 + row] = states[1 + row]
        own, steps = 2 * e.states, np.append(self._steps, _STEP * self._pair_sizes)
        starts = states.T[..., None].repeat(own + 2 * len(steps), axis=-1)
        starts[..., :own] = varied.transpose(2, 0, 1)
        lakes = np.vstack([around.environment, around.totals]).repeat(starts.shape[-1], axis=1)
        lakes[:, own : own + 2 * len(self._inputs)] = self._lakes
        perturbed = Surroundings(lakes[:count], lakes[count:])
        if sums:  # each is only raised, since it may be 0
            pairs = np.zeros((life.n_slots, sums, len(edges), starts.shape[-1]))
            pairs[:] = life.pairs_at(kind, around, edges)
            pairs[..., -2 * sums :: 2] += np.diag(steps[-sums:])[:, None]
            perturbed = perturbed._replace(knots=edges, pairs=pairs)
        steps = np.hstack([state_steps.T, np.tile(steps, (len(starts), 1))])
        return _Cut(edges, perturbed, starts, steps)

    def _add(self, kind: int, cut: _Cut, parts: int, weight: float) -> None:
        """One kind's share of the equations."""
        life, e, inputs = self._life, self._life.equations, len(self._inputs)
        widths, place = np.diff(cut.edges), [*self._kinds].index(kind)
        self.fastest_rate = max(self.fastest_rate, 1 / np.median(widths))
        ends = cut.derivatives(next(life.stretches(kind, *cut[:3])))
        # [stretch, equation, what is perturbed]
        effects = self._born[kind] * self._equations_by_integrals(life.species[kind]) @ ends
        sources = np.concatenate([range(inputs), self._births[kind], self._pairs[place].ravel()])
        sources = sources.astype(int)
        # [stretch, input or sum, source]
        felt = np.zeros((len(widths), cut.steps.shape[1] - e.states, len(sources)))
        felt[:, :inputs, :inputs] = np.eye(inputs)
        if self._pairs.size:
            self._add_pairs(kind, cut, parts, effects)
            knots = self._knots(kind)[1]
            spline = CubicSpline(knots, np.eye(len(knots)))(cut.edges[:-1] + widths / 2)
            own = np.einsum("ab,jk->jabk", np.eye(len(self._pair_sizes)), spline)
            felt[:, inputs:, -self._pairs[place].size :] = own.reshape(*own.shape[:2], -1)
        effects *= weight
        self._instant[:, sources] += np.tensordot(effects[..., e.states :], felt, ([0, 2], [0, 1]))
        at_birth = np.zeros((len(sources), e.states))
        at_birth[: len(self.renewal)] = self._newborn_by_environment(kind)
        at_birth[inputs + np.arange(1 + len(e.varying)), [0, *(1 + k for k in e.varying)]] = 1
        forcing = (ends[:, : e.states, e.states :] @ felt).transpose(2, 0, 1)
        transitions = ends[:, : e.states, : e.states]
        arrays = widths, at_birth, transitions, forcing, effects[..., : e.states]
        self._lives.append((sources, *map(np.ascontiguousarray, arrays)))  # type: ignore[arg-type]

    def _add_pairs(self, kind: int, cut: _Cut, parts: int, effects: Floats) -> None:
        """Add to `effects` those on everyone's sums over pairs, and on the kind's own."""
        life, e = self._life, self._life.equations
        partners = np.hstack([*self._partners.values()]).T
        rows = self._pairs.swapaxes(1, 2).reshape(len(partners), -1)
        for own, ends in zip(rows, life.stretches(kind, *cut[:3], partners), strict=True):
            effects[:, own] += self._born[kind] * cut.derivatives(ends[:, e.pairs])

        stretches, ages = self._knots(kind)
        stretches, lanes = parts * stretches + parts // 2, range(cut.starts.shape[-1])
        edges = np.insert(cut.edges, stretches + 1, ages)
        starts = np.insert(cut.starts, stretches, cut.starts[stretches], axis=0)
        there = next(life.stretches(kind, edges, cut.lakes, starts))[stretches + range(len(ages))]
        pairs, kinds = life.pairs_at(kind, cut.lakes, ages), np.full(len(ages), kind)
        moved = [
            life.as_partners(
                cut.lakes.lakes([k]), Sample(kinds, ages, there[..., k].T, pairs[..., k])
            )
            for k in lanes
        ]
        partners = np.stack(moved, axis=-1).reshape(len(e.partners), len(ages) * len(lanes))
        met = 0.0
        for other in self._kinds:
            lived = life.at_ages(other, self._around, np.array([np.inf]), partners=partners)[0]
            met += self._born[other] * lived[e.pairs].reshape(-1, len(ages), len(lanes))
        own = self._pairs[[*self._kinds].index(kind)].T
        effects[stretches[:, None], own] += cut.derivatives(np.swapaxes(met, 0, 1), stretches)

    def _equations_by_integrals(self, species: int) -> Floats:
        """[equation, row], for one birth of this species in a unit of time."""
        life, e, own = self._life, self._life.equations, len(self.renewal)
        found = np.zeros((len(self._sizes), e.rows))
        found[:own, e.totals] = self._intake
        found[own : len(self._inputs), e.totals] = np.eye(len(e.sums))[e.felt]
        kinds = life.kinds_of[species].tolist()
        if not e.newborn:
            found[self._births[kinds[0]], e.young] = 1 / self._born[kinds].sum()
            return found
        for kind, young in zip(kinds, young_by_kind(life, species), strict=True):
            found[self._births[kind]] = young / self._born[kind]
        return found

    def _newborn_by_environment(self, kind: int) -> Floats | float:
        """[variable, log of the kind's share and its states], where `newborn` is simply asked."""
        life, around, count = self._life, self._around, len(self.renewal)
        if life.equations.newborn or not (count and life.young_vary):
            return 0.0
        young = []
        for lake in self._lakes.T[: 2 * count]:
            other = born_in(
                life, around._replace(environment=lake[: len(around.environment), None])
            )
            if life.slots[kind] not in other.slots:
                raise NotComputed("the newborn change abruptly with the environment")
            (k,) = np.flatnonzero(other.slots == life.slots[kind])
            young.append([np.log(other.shares[k]), *other.newborn[:, k]])
        return np.asarray(np.subtract(young[::2], young[1::2]) / self._steps[:count, None])
