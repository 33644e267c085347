"""Compiled numerical methods. They know no biology."""
