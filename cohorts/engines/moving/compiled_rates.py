"""What a run needs of a model's functions, and the usual, compiled way of providing it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from cohorts.compiler.cache import generated_entry_point
from cohorts.compiler.kernels.equations import Output
from cohorts.compiler.kernels.source import Kernel
from cohorts.compiler.kernels.trace_model import read_equations
from cohorts.compiler.tracing.formulas import Constants
from cohorts.core.errors import ParameterError
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_table import Population
from cohorts.families.cohort_model import CohortModel


class Rates(Protocol):
    outputs: list[Output]
    switches: int  # and the room that the kernel needs in its `System`:
    work_rows: int
    memo: int
    windows: int

    def constants(self, model: CohortModel) -> Floats:
        """From now on the parameters are those of this model."""

    def kernel(self, signature: Any) -> Any: ...

    def serve(self, p: Population, cycle: Callable[[], int]) -> int:
        """Run the cycle, and pass on why it stopped."""


class Compiled:
    def __init__(self, model: CohortModel, request: Request) -> None:
        self._name, self.equations = type(model).__name__, read_equations(model)
        self._check_forcing(model, request)
        kernel = Kernel(self.equations)
        self._source, self._constants = kernel.source, Constants(kernel.constants)
        self.outputs, self.switches = list(self.equations.outputs), len(self.equations.switches)
        self.work_rows, self.memo, self.windows = map(
            len, [kernel.work, kernel.memo, kernel.windows]
        )

    def constants(self, model: CohortModel) -> Floats:
        return self._constants(model.parameters)

    def kernel(self, signature: Any) -> Any:
        return generated_entry_point(self._source, "kernel", signature, self._name)

    def serve(self, p: Population, cycle: Callable[[], int]) -> int:
        return cycle()

    def _check_forcing(self, model: CohortModel, request: Request) -> None:
        """A parameter whose value was written into the equations would never change."""
        for name, values in request.forced.items():
            for years in np.argwhere(values != values[0])[:1, 0].tolist():
                later = request.model_for(request.first_year + years, model).parameters[name]
                if read_equations(model._unchecked({name: later})) != self.equations:
                    raise ParameterError(
                        f"{name} cannot be forced, because compiling fixes its value. Declare it "
                        f"as a single number and read it as self.{name}, or pass "
                        "method=cohorts.MovingCohorts(compiled=False)."
                    )
