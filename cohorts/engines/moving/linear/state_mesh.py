"""A cohort model at its equilibrium, as a linear model on a mesh over the individual's state.

The mesh's axes are the logarithm of the first state, and the ratio of the second to the first,
which for perch is the condition. A probe at each node lives through the equilibrium's year. Its
survivors are shared linearly among the nodes around where it ends up, and its young go to the
newborn's node. Only nodes that can be reached from there are visited.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse
import xarray as xr

from cohorts.core.errors import ParameterError, Unsupported
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import spec
from cohorts.core.results import Labelled, as_declared, labelled
from cohorts.core.run import Request
from cohorts.core.state import Floats, Integers, State, require_names
from cohorts.engines.moving.cohort_table import FIRST_STATE
from cohorts.engines.moving.linear.probes import Probes
from cohorts.engines.moving.merging import between_nodes
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel
from cohorts.families.matrix_model import Projection

_MARGIN = 0.2  # of each axis's span at the equilibrium, for those whom the sharing carries further
_RATIO_NODES = 0.25  # for each node of size


def life_cycles(model: Projection, request: Request) -> Callable[[int], LifeCycle]:
    return lambda year: request.model_for(year, model)._cycle


def life_cycle(model: Projection, request: Request, given: bool = True) -> LifeCycle:
    """Its lake is held already."""
    return model._cycle


class StateMesh(LifeCycle):
    small = False

    def __init__(self, model: CohortModel, request: Request, mesh_size: int) -> None:
        probes, names = Probes(model, request), list(spec(model).states)
        self._states = names
        if newborn_table(model, request.method.parameters["offspring_nodes"]).shape[1] > 1:
            raise Unsupported(
                type(model).__name__,
                "a mesh is for young that are born alike. Use cohorts.demography with `initial`.",
            )
        newborn = newborn_table(model)[FIRST_STATE:, 0]
        residents = np.array([getattr(request.initial, name).values for name in names])
        if len(names) > 2 or min(newborn[0], residents[0].min()) <= 0:
            raise ParameterError(
                "as_projection takes one or two states, the first of them positive."
            )
        origin = _on_axes(newborn)
        counts = mesh_size, max(round(_RATIO_NODES * mesh_size), 4)
        self._axes = [
            _axis(*given) for given in zip(origin, _on_axes(residents), counts, strict=False)
        ]
        self._shape = tuple(len(axis) for axis in self._axes)
        nodes, shares = self._shared(origin[:, None])
        self._follow(probes, int(nodes.flat[shares.argmax()]))

        self._dims, sizes = ("size_class", "ratio_class")[: len(names)], np.exp(self._axes[0])
        first, outputs = names[0], spec(model).outputs
        self._coords: dict[str, Labelled] = {}
        if "length" in outputs:  # in the newborn's condition
            lengths = probes.outputs_at_census(np.outer(newborn / newborn[0], sizes))["length"]
            unit = outputs["length"].unit
            self._coords["length"] = labelled("size_class", lengths, unit, "length")
        self._coords[first] = as_declared(first, "size_class", sizes, spec(model).states[first])
        if len(names) == 2:
            about = f"{names[1]} over {first}"
            self._coords["state_ratio"] = labelled("ratio_class", self._axes[1], "", about)

    def _follow(self, probes: Probes, first_node: int) -> None:
        """Visit the newborn's node, then all that it leads to, and so on."""
        places, fresh = {first_node: 0}, [first_node]
        rows, columns, chances, young = [], [], [], []
        while fresh:
            indices = np.unravel_index(fresh, self._shape)
            position = np.array([axis[i] for axis, i in zip(self._axes, indices, strict=True)])
            size = np.exp(position[0])
            survival, fecundity, ends = probes.year_of(np.vstack([size, size * position[1:]]))
            young += list(survival * fecundity)
            nodes, shares = self._shared(_on_axes(ends))
            sources, known = [places[node] for node in fresh], len(places)
            for corner, k in np.argwhere(shares * survival > 0):
                rows.append(places.setdefault(int(nodes[corner, k]), len(places)))
                columns.append(sources[k])
                chances.append(shares[corner, k] * survival[k])
            fresh = list(places)[known:]
        self.size, self._nodes, self._young = len(places), np.array(list(places)), np.array(young)
        self._survival = scipy.sparse.csr_array(
            (chances, (rows, columns)), shape=(self.size, self.size)
        )

    def _shared(self, positions: Floats) -> tuple[Integers, Floats]:
        """The nodes around each position, and their shares, as [corner, position]."""
        nodes = np.zeros((1, positions.shape[1]), dtype=int)
        shares = np.ones(nodes.shape)
        for axis, values in zip(self._axes, positions, strict=True):
            left, share = between_nodes(axis, values)
            share = share.round(9)  # or rounding would lead to a node that nobody reaches
            nodes = np.vstack([nodes * len(axis) + left, nodes * len(axis) + left + 1])
            shares = np.vstack([shares * (1 - share), shares * share])
        return nodes, shares

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        return np.asarray((self._survival.T if backwards else self._survival) @ vector)

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        if backwards:
            return np.asarray(self._young * vector[0])
        return np.append(self._young @ vector, np.zeros(self.size - 1))

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        """Each cohort is shared among the nodes around it, as survivors are."""
        if isinstance(initial, State):
            given = getattr(initial.cohorts, "columns", {})
        else:
            given = initial.variables
        require_names("Cohorts", given, ["number", *self._states], optional=given)
        number, *states = (np.ravel(given[name]) for name in ["number", *self._states])
        present = number > 0
        position = _on_axes(np.array(states)[:, present])
        nodes, shares = self._shared(position)
        shares = shares * np.isin(nodes, self._nodes)
        within = [(a[0] <= x) & (x <= a[-1]) for a, x in zip(self._axes, position, strict=True)]
        if not (np.all(within) and shares.any(axis=0).all()):
            raise ParameterError(
                "The start has individuals in a state that nobody reaches in this projection."
            )
        shares *= number[present] / shares.sum(axis=0)
        numbers = np.bincount(nodes.ravel(), shares.ravel(), np.prod(self._shape))
        return np.asarray(numbers[self._nodes], dtype=float)

    def coords(self) -> dict[str, Labelled]:
        return dict(self._coords)

    def matrix_coords(self, dim: str) -> dict[str, Labelled]:
        indices = dict(zip(self._dims, np.unravel_index(self._nodes, self._shape), strict=True))
        return {
            f"{dim}_{name}": xr.Variable(
                dim, coord.values[indices[str(coord.dims[0])]], coord.attrs
            )
            for name, coord in self._coords.items()
        }

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        """NaN at the nodes that nobody reaches."""
        values = np.full(self._shape, np.nan)
        values.flat[self._nodes] = vectors
        return {name: labelled(self._dims, values, unit, about)}


def _on_axes(states: Floats) -> Floats:
    return np.array([np.log(states[0]), *(states[1:] / states[0])])


def _axis(newborn: float, residents: Floats, count: int) -> Floats:
    """Even nodes, one of them exactly at the newborn: its fate hangs on its size most of all."""
    low, high = min(newborn, residents.min()), max(newborn, residents.max())
    span = high - low if high - low > 1e-6 else max(abs(newborn), 1.0)
    low, high = low - _MARGIN * span * (low < newborn - 1e-6), high + _MARGIN * min(span, 1.0)
    step = (high - low) / (count - 1)
    return np.asarray(newborn + step * (np.arange(count) - int((newborn - low) / step)))
