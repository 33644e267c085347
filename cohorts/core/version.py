"""The versions that every result records."""

from cohorts.core.errors import FileError

__version__ = "0.3.0"

# Raise this when an older library would misread a new file, and teach netcdf.py to upgrade
# the old ones.
FORMAT_VERSION = 1


def refuse_newer(path: object, version: int) -> None:
    if version > FORMAT_VERSION:
        raise FileError(
            f"{path} has format {version}, and this version of cohorts reads up to format "
            f"{FORMAT_VERSION}. Upgrade cohorts."
        )
