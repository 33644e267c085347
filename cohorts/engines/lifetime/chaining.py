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
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import Lanes, load, spread, store, whole_blocks
from cohorts.numerics.vectors import WIDTH

_PAIR = 2 * WIDTH  # real parts, and then imaginary ones
_FADING, _MEAN = 0, 1  # among a stretch's three factors
_ROUNDING = 1e-12  # relative, between widths that are equal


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
    padded = np.resize(exponents.astype(complex), whole_blocks(len(exponents)))
    out = np.zeros((len(padded) // WIDTH, len(at_birth), effects.shape[1], 2, WIDTH))
    factors, room = np.empty(3 * _PAIR * len(widths)), np.empty((3, _PAIR * at_birth.shape[1]))
    chain = entry_point(_chain, _SIGNATURE, "the characteristic equation")
    chain(padded, widths, at_birth, transitions, forcing, effects, factors, room, out.reshape(-1))
    found = (out[..., 0, :] + 1j * out[..., 1, :]).transpose(0, 3, 2, 1)
    return found.reshape(len(padded), effects.shape[1], -1)[: len(exponents)]


_VECTOR, _MATRIX, _BLOCK = numba.float64[::1], numba.float64[:, ::1], numba.float64[:, :, ::1]
_SIGNATURE = numba.void(
    numba.complex128[::1], _VECTOR, _MATRIX, _BLOCK, _BLOCK, _BLOCK, _VECTOR, _MATRIX, _VECTOR
)


def _chain(
    exponents: Complex,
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
    for block in range(len(exponents) // WIDTH):
        _note_factors(exponents[block * WIDTH :], widths, factors)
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
def _note_factors(exponents: Complex, widths: Floats, factors: Floats) -> None:
    """For each stretch: exp(-λh), its mean, and the mean's like for a response within it."""
    for j in range(len(widths)):
        if j and abs(widths[j] - widths[j - 1]) < _ROUNDING * widths[j]:
            for k in range(3 * j, 3 * j + 3):
                _put(factors, k, _get(factors, k - 3))
            continue
        for lane in range(WIDTH):
            z = exponents[lane] * widths[j]
            fading = math.exp(-z.real) * complex(math.cos(z.imag), -math.sin(z.imag))
            square = z.real * z.real + z.imag * z.imag
            if square < 1e-6:
                mean, within = 1 - z * (0.5 - z * (1 / 6)), z * (z * (1 / 24) - 1 / 6)
            else:
                inverse = z.conjugate() * (1 / square)
                mean = (1 - fading) * inverse
                within = (1 - mean) * inverse - 0.5
            for k, factor in enumerate((fading, mean, within)):
                place = (3 * j + k) * _PAIR + lane
                factors[place], factors[place + WIDTH] = factor.real, factor.imag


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
