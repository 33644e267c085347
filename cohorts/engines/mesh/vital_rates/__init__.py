"""Asking an IPM's functions, and checking and keeping their answers."""
