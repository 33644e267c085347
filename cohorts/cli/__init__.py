"""The `cohorts` command: arguments in, files out."""

from cohorts.cli.commands import main as main
