"""Simulate size-structured populations as cohorts.

>>> import cohorts
>>> run = cohorts.simulate(cohorts.models.Perch.preset("dwarfs_giants"), years=100)
"""

import lazy_loader

from cohorts.core.version import __version__ as __version__

# The public names are listed in __init__.pyi. Each is imported when it is first used, because
# numba, xarray and matplotlib take seconds to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
