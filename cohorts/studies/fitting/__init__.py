"""Estimating parameters from observations, by maximum likelihood."""
