"""Differential equations without individuals, as the lake of a cohort model has them."""
