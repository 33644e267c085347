"""An IPM without density dependence, as `demography` needs it."""
