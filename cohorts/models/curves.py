"""Curves that several models use."""

from typing import Any

import numpy as np


def logistic(x: Any) -> Any:
    """As scipy's `expit`, which is slow to import. The limit on x only avoids an overflow."""
    return 1 / (1 + np.exp(-np.maximum(x, -700)))
