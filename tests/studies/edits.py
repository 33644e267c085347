"""Models in files that are edited, with N' = 1000 (survival + young) after one year."""

import importlib
import sys
import textwrap

import cohorts

MODEL = """
import abc, collections, dataclasses, enum, functools, importlib, os, threading, typing
import numpy as np, pandas as pd, xarray as xr
import cohorts
{top}
class Base(cohorts.IntegralProjectionModel):
    young: float = cohorts.parameter(0.5)
    trait = cohorts.Trait("z", lower=0, upper=10, classes=50)
    def growth(self, z): return cohorts.Normal(5, 0.5)
    def fecundity(self, z): return self.young
    def offspring(self): return cohorts.Normal(5, 0.5)
{members}
class Model(Base):
    def survival(self, z): return {survival}
"""
HELPERS = "S = VALUE\ndef s(): return S\ndef literal(): return VALUE\n"

# Each is the survival, what stands above the classes, and the members of the base class.
EDITS = {
    "a literal": ("VALUE", "", ""),
    "a static method": ("self.s()", "", "@staticmethod\ndef s(): return VALUE"),
    "a class method": ("self.s()", "", "@classmethod\ndef s(cls): return VALUE"),
    "a private attribute": ("self._s", "", "_s = VALUE"),
    "a cached property": ("self.s", "", "@functools.cached_property\ndef s(self): return VALUE"),
    "a property": ("super().s", "", "@property\ndef s(self): return VALUE"),
    "a global in a lambda": ("(lambda: S)()", "S = VALUE", ""),
    "a global in a comprehension": ("sum(S for _ in 'a')", "S = VALUE", ""),
    "a computed name": ("globals()['S' + str(len('a'))]", "S1 = VALUE", ""),
    "a default": ("s()", "def s(*, x=VALUE): return x", ""),
    "a closure": ("s()", "s = (lambda x: lambda: x)(VALUE)", ""),
    "a partial": ("s()", "s = functools.partial(min, VALUE, 1)", ""),
    "a function's attribute": ("s.x", "def s(): pass\ns.x = VALUE", ""),
    "another module's constant": ("helpers.S", "import helpers", ""),
    "another module's function": ("s()", "from helpers import s", ""),
    "a computed member": ("getattr(helpers, 'LITERAL'.lower())()", "import helpers", ""),
    "an import inside": ("s()", "def s():\n from helpers import S\n return S", ""),
    "an import by text": ("importlib.import_module('helpers').S", "import helpers", ""),
    "a set": ("max(x for _, x in S)", "S = {('a', 0), ('b', VALUE), ('c', 0.1)}", ""),
    "a long array": ("S[5000]", "S = np.zeros(200_000)\nS[5000] = VALUE", ""),
    "a masked array": ("S.max()", "S = np.ma.masked_greater([0.3, 0.8], VALUE)", ""),
    "a DataFrame": ("S.x[500]", "S = pd.DataFrame({'x': [0] * 500 + [VALUE] * 2, 'y': 'a'})", ""),
    "labels": ("S.idxmax()", "S = pd.Series([0, 1], [0, VALUE])", ""),
    "a DataArray": ("float(S.x[0])", "S = xr.DataArray([1], {'x': [VALUE]})", ""),
    "a polynomial": ("S(z)", "S = np.polynomial.Polynomial.fit([0, 9], [VALUE] * 2, 0)", ""),
    "a spline": (
        "S(z)",
        "from scipy.interpolate import CubicSpline\nS = CubicSpline([0, 10], [VALUE] * 2)",
        "",
    ),
    "a distribution": ("S.mean()", "from scipy import stats\nS = stats.norm(VALUE)", ""),
    "an enum": (
        "Site.OTHER.s",
        "class Site(enum.Enum):\n LOW = OTHER = VALUE, 1\n def __init__(self, s, _): self.s = s",
        "",
    ),
    "a dataclass": (
        "dataclasses.replace(S).s",
        "@dataclasses.dataclass(frozen=True, slots=True)\nclass R: s: float\nS = R(VALUE)",
        "",
    ),
    "a named tuple": ("R().s", "class R(typing.NamedTuple): s: float = VALUE", ""),
    "an object that is filled": (
        "S.x[0]",
        "class R(abc.ABC):\n def __init__(self, s): self.x = {}; self.x[0] = s\nS = R(VALUE)",
        "",
    ),
    "a mixin": (
        "R.s",
        "S = VALUE\nclass A: s = 0\nclass B: s = S\nclass C(A): pass\nclass R(C, B): s = S",
        "",
    ),
    "a setter": (
        "self.S[0]",
        "",
        "S = {0: float('VALUE')}\n@classmethod\ndef set(cls, s): cls.S[0] = s",
    ),
    "lru_cache": ("s()", "S = VALUE\n@functools.lru_cache\ndef s(): return S", ""),
    "a cache by hand": (
        "s(1)",
        "KEPT = {}\ndef s(k):\n if k not in KEPT: KEPT[k] = VALUE\n return KEPT[k]",
        "",
    ),
    "singledispatch": (
        "s(1)",
        "@functools.singledispatch\ndef s(x): return 0\ns.register(int, lambda x: VALUE)",
        "",
    ),
    "np.vectorize": ("s(z)", "@np.vectorize\ndef s(z): return VALUE", ""),
    "numba": ("s()", "import numba\nS = VALUE\n@numba.njit\ndef s(): return S", ""),
    "a lock": ("s()", "LOCK = threading.Lock()\ndef s():\n with LOCK: return VALUE", ""),
    "an unused connection": ("VALUE", "import sqlite3\nD = sqlite3.connect('')\nD.close()", ""),
}


def source(survival, top="", members=""):
    return MODEL.format(survival=survival, top=top, members=textwrap.indent(members, "    "))


class Folder:
    """The user's files, which can be imported."""

    def __init__(self, path):
        self.path = path

    def write(self, text, value, name="mine"):
        (self.path / f"{name}.py").write_text(text.replace("VALUE", str(value)))

    def load(self, text, value):
        for name, own in [("helpers", HELPERS), ("mine", text)]:
            self.write(own, value, name)
            importlib.invalidate_caches()
            known = sys.modules.get(name)
            module = importlib.reload(known) if known else importlib.import_module(name)
        return module


def survival_in(model, **options):
    """What a sweep finds, by both of its points."""
    grid = cohorts.sweep(model, {"young": [0.5, 0.6]}, 1, **options)
    return (grid.abundance[:, -1] / 1000 - grid.young).values.round(6).tolist()
