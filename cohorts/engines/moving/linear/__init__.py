"""Individuals that are too rare to change their lake, so that their numbers are linear."""
