"""Stages: fixed nodes that hold biomass, which flows in a season and is moved between seasons."""
