"""Invasion fitness, and the strategies at which selection comes to rest."""
