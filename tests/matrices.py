"""Published matrices, from the folder that the environment variable COHORTS_DATA names."""

import os
from pathlib import Path

import pandas as pd
import pytest


def published(name):
    """Each matrix of the file by its name, as a DataFrame."""
    path = Path(os.environ.get("COHORTS_DATA", ""), "fitting", f"{name}.csv")
    if not path.is_file():
        pytest.skip(f"COHORTS_DATA has no fitting/{name}.csv")
    stacked = pd.read_csv(path, index_col=["matrix", "to"])
    return {key: stacked.loc[key] for key in stacked.index.unique("matrix")}
