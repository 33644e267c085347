"""The options that several commands share."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path

import click

Command = Callable[..., None]

FILE = click.Path(path_type=Path)


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


model_options = _together(
    click.argument("name", metavar="MODEL"),
    click.option("--preset", help="A named setting, as listed by `cohorts describe`."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Change a parameter. A matrix may be FILE or FILE:LABELS. May be repeated.",
    ),
)
yearly_options = _together(
    click.option("--rtol", type=float, help="Relative error allowed in one step."),
    click.option("--forcing", type=FILE, help="A table of parameters, with a row for each year."),
    click.option("--uncompiled", is_flag=True, help="Run a cohort model as Python, to debug it."),
)
series_options = _together(
    click.option(
        "--series",
        multiple=True,
        metavar="NAME=FILE:COLUMN",
        help="Force a parameter with a column of a dated table. May be repeated.",
    ),
    click.option("--season", nargs=2, metavar="MM-DD MM-DD", help="The part of its years to use."),
    click.option("--yearly", is_flag=True, help="Use its mean over each season."),
    click.option("--date", metavar="COLUMN", help="Where its dates are, if they are not found."),
    click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Use only these rows."),
    click.option(
        "--missing", multiple=True, metavar="CODE", help="Marks an unknown value, as 999 or ND may."
    ),
    click.option("--day-first/--month-first", default=None, help="How to read 01/05/1999."),
    click.option(
        "--longest-gap", type=float, metavar="DAYS", help="Without a value.  [default: 31]"
    ),
)
until_settled_option = click.option(
    "--until-settled",
    is_flag=True,
    help="End before --years on reaching a fixed point or a cycle, or on dying out.",
)
output_options = _together(
    click.option(
        "-o",
        "--output",
        "outputs",
        type=FILE,
        multiple=True,
        help="Save the result as .nc, or its summaries as .csv. May be repeated.",
    ),
    click.option("--plot", "figure", type=FILE, help="Draw the result into this file."),
)
worker_options = _together(
    click.option("--workers", type=int, help="Local processes.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler instead."),
)
per_option = click.option(
    "--per", default=1.0, metavar="SIZE", help="The area or volume in which that table was counted."
)
