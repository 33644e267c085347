"""Reads `module.call(...)` from each line, and prints its CPU seconds and what it returned.

releases.py starts one of these for each release that is timed.
"""

import timing  # isort: skip  # noqa: F401

import importlib
import json
import sys
import time
import warnings

import cohorts

if __name__ == "__main__":
    warnings.simplefilter("ignore", cohorts.CohortsWarning)
    for line in sys.stdin:
        module, call = line.split(".", 1)
        names, began = vars(importlib.import_module(module)), time.process_time()
        values = eval(call, names)
        print(json.dumps([time.process_time() - began, values]), flush=True)
