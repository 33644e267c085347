"""Mutants of an IPM, which live among a resident population and are too rare to change it."""
