"""What a command prints and writes, also when its run stops early."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

import cohorts
from cohorts.core.errors import Interrupted, ParameterError, SimulationError

if TYPE_CHECKING:
    import xarray as xr


def check_paths(
    sources: Sequence[Path | None], outputs: Sequence[Path], figure: Path | None
) -> None:
    from cohorts.io.writing import check_writable

    read = {path.expanduser().resolve() for path in sources if path}
    paths = [*read, *(path.expanduser().resolve() for path in (*outputs, figure) if path)]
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
    outputs: Sequence[Path],
    figure: Path | None,
) -> None:
    try:
        result = study()
    except (SimulationError, Interrupted) as stop:
        if outputs and stop.partial is not None:
            # A finished result from before is worth more than this one.
            kept = [p.with_suffix(f".partial{p.suffix}") if p.exists() else p for p in outputs]
            for path in kept:
                cohorts.save(stop.partial, path)
            where = " and ".join(map(str, kept))
            stop.args = (f"{stop} What was completed is in {where}, marked as partial.",)
        raise
    click.echo(summary(result))
    for output in outputs:
        cohorts.save(result, output)
        click.echo(f"Wrote {output}")
    if figure:
        draw(result, figure)


def draw(result: xr.Dataset, path: Path, last: int | None = None) -> None:
    from cohorts.plots.overviews import save_overview

    save_overview(result, path, last)
    click.echo(f"Wrote {path}")
