"""Chaining the linear responses of a life's stretches, for disturbances that go as exp(λt).

With x the disturbance of the states at an age, over that of its source at the same moment, a
stretch of width h gives

    x at its end = exp(-λh) × transition × x + mean × forcing

where `mean` is that of exp(-λt) over the stretch. Each lane has one λ.
"""

import math

import numba
import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.core.state import Complex, Floats
from cohorts.numerics.compiling import BLOCK, MATRIX, VECTOR, compiled, inlined
from cohorts.numerics.elementary import exp
from cohorts.numerics.lanes import Lanes, floor, load, spread, store, where, whole_blocks
from cohorts.numerics.vectors import WIDTH

_PAIR = 2 * WIDTH  # real parts, and then imaginary ones
_FADING, _MEAN = 0, 1  # among a stretch's three factors


def chained(
    exponents: Complex,
    widths: Floats,
    at_birth: Floats,
    transitions: Floats,
    forcing: Floats,
    effects: Floats,
) -> Complex:
    """[λ, equation, source]: the sum over the stretches of `effects` times their disturbance.

    `at_birth` is [source, state], `transitions` [stretch, state, state], `forcing` [source,
    stretch, state], and `effects` [stretch, equation, state].
    """
    blocks = np.resize(exponents, (whole_blocks(len(exponents)) // WIDTH, WIDTH))
    padded = np.hstack([blocks.real, blocks.imag])
    out = np.zeros((len(padded), len(at_birth), effects.shape[1], 2, WIDTH))
    factors, room = np.empty(3 * _PAIR * len(widths)), np.empty((3, _PAIR * at_birth.shape[1]))
    chain = entry_point(_chain, _SIGNATURE, "the characteristic equation")
    chain(padded, widths, at_birth, transitions, forcing, effects, factors, room, out.reshape(-1))
    found = (out[..., 0, :] + 1j * out[..., 1, :]).transpose(0, 3, 2, 1)
    return found.reshape(blocks.size, effects.shape[1], -1)[: len(exponents)]


_SIGNATURE = numba.void(MATRIX, VECTOR, MATRIX, BLOCK, BLOCK, BLOCK, VECTOR, MATRIX, VECTOR)


def _chain(
    exponents: Floats,
    widths: Floats,
    at_birth: Floats,
    transitions: Floats,
    forcing: Floats,
    effects: Floats,
    factors: Floats,
    room: Floats,
    out: Floats,
) -> None:
    (sources, states), equations, zero = at_birth.shape, effects.shape[1], spread(0.0)
    now, following, felt = room[0], room[1], room[2]
    for block in range(len(exponents)):
        _note_factors(exponents[block], widths, factors)
        for source in range(sources):
            first = (block * sources + source) * equations
            for i in range(states):
                _put(now, i, (spread(at_birth[source, i]), zero))
            for j in range(len(widths)):
                for i in range(states):
                    pushed, (real, imaginary) = spread(forcing[source, j, i]), _get(now, i)
                    _put(felt, i, _blend(factors, 3 * j + _MEAN, real, imaginary, pushed))
                    real = imaginary = zero
                    for k in range(states):
                        real += transitions[j, i, k] * load(now, k * _PAIR)
                        imaginary += transitions[j, i, k] * load(now, k * _PAIR + WIDTH)
                    _put(following, i, _blend(factors, 3 * j + _FADING, real, imaginary, pushed))
                for row in range(equations):
                    real, imaginary = _get(out, first + row)
                    for i in range(states):
                        real += effects[j, row, i] * load(felt, i * _PAIR)
                        imaginary += effects[j, row, i] * load(felt, i * _PAIR + WIDTH)
                    _put(out, first + row, (real, imaginary))
                now, following = following, now


@compiled
def _note_factors(exponents: Floats, widths: Floats, factors: Floats) -> None:
    """For each stretch: exp(-λh), its mean, and the mean's like for a response within it."""
    rate, turn = _get(exponents, 0)
    for j in range(len(widths)):
        x, y = rate * widths[j], turn * widths[j]
        (cosine, sine), size, square = _cosine_and_sine(y), exp(0.0 - x), x * x + y * y
        fading, inverse = (size * cosine, 0.0 - size * sine), (x / square, 0.0 - y / square)
        mean = _product((1.0 - fading[0], 0.0 - fading[1]), inverse)
        within = _product((1.0 - mean[0], 0.0 - mean[1]), inverse)
        small, (real, imaginary) = square < 1e-6, _product((x, y), (x, y))  # which takes a series
        real_mean = where(small, 1.0 - 0.5 * x + real * (1 / 6), mean[0])
        imaginary_mean = where(small, imaginary * (1 / 6) - 0.5 * y, mean[1])
        real_within = where(small, real * (1 / 24) - x * (1 / 6), within[0] - 0.5)
        imaginary_within = where(small, imaginary * (1 / 24) - y * (1 / 6), within[1])
        _put(factors, 3 * j, fading)
        _put(factors, 3 * j + 1, (real_mean, imaginary_mean))
        _put(factors, 3 * j + 2, (real_within, imaginary_within))


@inlined
def _cosine_and_sine(angle: Lanes) -> tuple[Lanes, Lanes]:
    """By the series for an eighth of the angle, which is far quicker than C's lane by lane."""
    x = (angle - math.tau * floor(angle * (1 / math.tau) + 0.5)) * 0.125
    cosine = sine = spread(1.0)
    for k in range(12, 0, -2):
        cosine = 1.0 - cosine * (x * x * (1 / (k * (k - 1))))
        sine = 1.0 - sine * (x * x * (1 / (k * (k + 1))))
    turned = cosine, sine * x
    for _ in range(3):
        turned = _product(turned, turned)
    return turned


@inlined
def _product(a: tuple[Lanes, Lanes], b: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _blend(
    factors: Floats, place: int, real: Lanes, imaginary: Lanes, pushed: Lanes
) -> tuple[Lanes, Lanes]:
    """The factor at `place` times a complex number, plus the next factor times a real one."""
    (a, b), (c, d) = _get(factors, place), _get(factors, place + 1)
    return a * real - b * imaginary + c * pushed, a * imaginary + b * real + d * pushed


@inlined
def _get(numbers: Floats, place: int) -> tuple[Lanes, Lanes]:
    return load(numbers, place * _PAIR), load(numbers, place * _PAIR + WIDTH)


@inlined
def _put(numbers: Floats, place: int, parts: tuple[Lanes, Lanes]) -> None:
    store(numbers, place * _PAIR, parts[0])
    store(numbers, place * _PAIR + WIDTH, parts[1])
