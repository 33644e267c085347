"""What a run needs of a model's functions, and the usual, compiled way of providing it."""

from collections.abc import Callable
from typing import Any, Protocol

from cohorts.compiler.kernels.check import Check
from cohorts.compiler.kernels.equations import Output
from cohorts.compiler.kernels.machine_code import machine_code
from cohorts.compiler.kernels.source import Kernel
from cohorts.compiler.kernels.switches import Switches
from cohorts.compiler.kernels.system import Room
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.compiler.tracing.formulas import Constants
from cohorts.core.errors import ParameterError
from cohorts.core.run import Request, current_cache
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_table import PopulationArrays
from cohorts.families.cohort_model import CohortModel


class Rates(Protocol):
    outputs: list[Output]
    switches: Switches
    room: Room

    @property
    def reads_time(self) -> bool:
        """Whether a function has asked for `lake.time`."""

    def hold_for(self, model: CohortModel) -> bool:
        """Whether they serve this model too, which differs only in its parameters."""

    def constants(self, model: CohortModel) -> Floats:
        """From now on the parameters are those of this model."""

    @property
    def kernel(self) -> Any:
        """A C function, of the type `KERNEL`."""

    def serve(self, p: PopulationArrays, cycle: Callable[[], int]) -> int:
        """Run the cycle, and pass on why it stopped."""


class Compiled:
    def __init__(self, model: CohortModel, seasonal: tuple[str, ...] = ()) -> None:
        self._name, self._seasonal = type(model).__name__, seasonal
        self.equations = trace_model(model, seasonal)
        self.reads_time = self.equations.reads_time
        kernel = Kernel(self.equations)
        self.source, self.room = kernel.source, kernel.room
        self.constant_formulas, self._constants = kernel.constants, Constants(kernel.constants)
        self.outputs, self.switches = list(self.equations.outputs), self.equations.switches

    def hold_for(self, model: CohortModel) -> bool:
        return self.equations.hold_for(model)

    def constants(self, model: CohortModel) -> Floats:
        return self._constants(model.parameters)

    @property
    def kernel(self) -> Any:
        return machine_code(self.source, self._name)

    def serve(self, p: PopulationArrays, cycle: Callable[[], int]) -> int:
        return cycle()

    def check(self, model: CohortModel, constants: Floats) -> Check:
        e = self.equations
        rows = len(e.cohort_rates) + len(e.catch_rates) + len(self.switches.all)
        return Check(model, self.kernel, constants, self.room, self.outputs, rows, self._seasonal)


def compiled_for(model: CohortModel, seasonal: tuple[str, ...] = ()) -> Compiled:
    """A study reads a model again only where a parameter's value is written into the equations."""
    cache = current_cache.get()
    if cache is None or cache.traces is None or cache.in_doubt:
        return Compiled(model, seasonal)
    kind = type(model), seasonal, *map(type, model.parameters.values())
    rates: Compiled | None = cache.traces.get(kind)
    if rates is None or not rates.hold_for(model):
        rates = cache.traces[kind] = Compiled(model, seasonal)
    return rates


def require_seasonal_rates(rates: Rates, model: CohortModel, request: Request) -> None:
    """Refuse a seasonal parameter whose value at the start was written into the equations."""
    for name, course in request.seasonal.items():
        if not all(rates.hold_for(model.replace(**{name: x})) for x in course.trial_values()):
            raise ParameterError(
                f"{name} varies within the season, but {type(model).__name__} keeps something "
                "that was computed from it, as a cached_property does. Use a plain property, or "
                "pass method=cohorts.MovingCohorts(compiled=False)."
            )
