"""One individual's life history in a constant lake, for cohort models with continuous births."""


class NotComputed(Exception):
    """Why the stability of an equilibrium is not known."""
