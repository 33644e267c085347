"""Calling Python functions with symbols in place of numbers, which gives their formulas."""
