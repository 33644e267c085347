"""The versions that every result records."""

__version__ = "0.1.0"

# Raise this when an older library would misread a new file, and teach io/netcdf.py to upgrade
# the old ones.
FORMAT_VERSION = 1
