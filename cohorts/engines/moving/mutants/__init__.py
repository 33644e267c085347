"""Mutants that live among a resident population, and are too rare to change it."""
