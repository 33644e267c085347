"""Apart from characteristic.py, so that catching it needs no compiler."""


class NotComputed(Exception):
    """Why the stability of an equilibrium is not known."""
