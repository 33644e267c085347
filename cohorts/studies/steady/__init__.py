"""Equilibria, their stability, and life in a steady lake."""
