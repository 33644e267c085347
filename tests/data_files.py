"""Published data, which are not ours to include. COHORTS_DATA names the folder that has them."""

import os
from pathlib import Path

import pandas as pd
import pytest


def data_file(name):
    """The test is skipped without it."""
    if not (folder := os.environ.get("COHORTS_DATA")):
        pytest.skip("COHORTS_DATA is not set")
    if not (path := Path(folder) / name).exists():
        pytest.skip(f"COHORTS_DATA has no {name}")
    return path


def published(name):
    """Each matrix of a file by its name, as a DataFrame."""
    stacked = pd.read_csv(data_file(f"fitting/{name}.csv"), index_col=["matrix", "to"])
    return {key: stacked.loc[key] for key in stacked.index.unique("matrix")}
