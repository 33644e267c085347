"""Each paper's published results beside ours.

A module's `checks` takes what the script of that name has computed. Its `quick_checks`, which the
tests run, need nothing.
"""
