"""Results as NetCDF files, sweep stores and CSV."""
