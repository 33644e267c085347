"""What a command prints and writes, also when its run stops early."""

import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import cohorts
from cohorts.core.errors import (
    CohortsError,
    FileError,
    Interrupted,
    ParameterError,
    SimulationError,
)
from cohorts.core.signals import CtrlC
from cohorts.io.writing import check_writable, unused_path

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.cli.checkpoints import Checkpoints


def check_paths(
    sources: Sequence[Path | None], outputs: Sequence[Path], figure: Path | None
) -> None:
    paths = [*set(_resolved(sources)), *_resolved([*outputs, figure])]
    if len(set(paths)) < len(paths):
        raise ParameterError("One file is named twice, and would be overwritten. Use a new name.")
    for output in outputs:
        if output.suffix.lower() not in (".nc", ".csv"):
            raise ParameterError(
                f"End {output} in .nc for the whole result as NetCDF, or in .csv for its summaries."
            )
        check_writable(output)
    if figure:
        from cohorts.plots.overviews import check_figure_path

        check_figure_path(figure)


def deliver(
    study: Callable[[], xr.Dataset],
    summary: Callable[[xr.Dataset], str],
    sources: Sequence[Path | None],
    outputs: Sequence[Path],
    checkpoints: Checkpoints | None = None,
) -> xr.Dataset:
    """Run the study and save its result. Only then is anything printed."""
    try:
        result = study()
    except (SimulationError, Interrupted) as stop:
        with CtrlC():
            if outputs and stop.partial is not None:
                paths = [_for_a_partial_result(output, sources) for output in outputs]
                written, problems = _save_all(stop.partial, paths)
                where = " and ".join(map(str, written))
                kept = [f"What was completed is in {where}, marked as partial."] if written else []
                stop.args = (" ".join([str(stop), *problems, *kept]),)
                if checkpoints and any(path.suffix.lower() == ".nc" for path in written):
                    checkpoints.discard()
            raise
    with CtrlC():
        written, problems = _save_all(result, outputs)
        if checkpoints and not problems:
            checkpoints.discard()
        print(summary(result), *(f"Wrote {path}" for path in written), sep="\n", flush=True)
        if problems:
            raise FileError(" ".join(problems))
    return result


def _for_a_partial_result(output: Path, sources: Sequence[Path | None]) -> Path:
    """A finished result from before is worth more than this one, and so is the run's own start."""
    if not output.expanduser().exists():
        return output
    beside = output.with_suffix(f".partial{output.suffix}")
    return unused_path(beside) if _resolved([beside])[0] in _resolved(sources) else beside


def _save_all(result: xr.Dataset, outputs: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The files that were written, and what went wrong. One that fails does not stop the others."""
    written, failed = [], {}
    for output in outputs:
        try:
            cohorts.save(result, output)
            written.append(output)
        except CohortsError as error:
            failed[output] = str(error)
    for output in failed:
        if rescued := _rescue(result, output):
            written.append(rescued)
            failed[output] += f" It is in {rescued} instead."
    return written, list(failed.values())


def _rescue(result: xr.Dataset, output: Path) -> Path | None:
    """Save it under another name, or else on another disk."""
    for folder in (output.parent, Path(), None):
        for suffix in dict.fromkeys([output.suffix, ".nc"]):  # not every result makes a table
            with suppress(CohortsError, OSError):
                name = f"{output.stem}.rescued{suffix}"
                path = unused_path(Path(folder or tempfile.gettempdir(), name))
                cohorts.save(result, path)
                return path
    return None


def _resolved(paths: Sequence[Path | None]) -> list[Path]:
    return [Path(os.path.realpath(path.expanduser())) for path in paths if path]


def run_summary(run: xr.Dataset) -> str:
    from cohorts.studies.early_end import SETTLED_YEAR
    from cohorts.studies.inspecting.summary import summary

    if run.attrs.get("layout") == "replicates":
        from cohorts.studies.inspecting.spread import spread_summary

        return spread_summary(run)
    if SETTLED_YEAR not in run or run[SETTLED_YEAR].ndim:
        return summary(run)
    verdict = "Not settled" if run[SETTLED_YEAR].isnull() else "Settled"
    return f"{summary(run)}\n{verdict} by year {run.time.values[-1]:.0f}."


def draw(result: xr.Dataset, path: Path | None, last: int | None = None) -> None:
    if path:
        from cohorts.plots.overviews import save_overview

        save_overview(result, path, last)
        print(f"Wrote {path}")
