"""Coefficients of the Runge-Kutta methods.

Row i weighs the earlier slopes for stage i. The last row is the step's result, and `ERROR` is its
difference from a result of one order lower.
"""

import numpy as np

from cohorts.core.state import Floats

STAGES = 7


def _square(*rows: list[float]) -> Floats:
    return np.array([row + [0.0] * (STAGES - len(row)) for row in rows])


# Cash & Karp (1990), ACM Trans. Math. Softw. 16: 201-222. Explicit, of orders 5 and 4. Its stages
# are spread evenly over the step, so it errs less than Dormand and Prince's across a kink.
EXPLICIT = _square(
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [3 / 10, -9 / 10, 6 / 5],
    [-11 / 54, 5 / 2, -70 / 27, 35 / 27],
    [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
    [37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771],
)
EXPLICIT_TIMES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8, 1])
EXPLICIT_ERROR = EXPLICIT[-1] - np.array(
    [2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4, 0]
)

# Kennedy & Carpenter (2003), Appl. Numer. Math. 44: 139-181, ARK4(3)6L[2]SA. Of orders 4 and 3:
# explicit in the slow variables, and implicit in the fast ones, whose own slope has the weight
# DIAGONAL in every stage.
DIAGONAL = 1 / 4
_LAST = [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211]
SLOW = _square(
    [],
    [1 / 2],
    [13861 / 62500, 6889 / 62500],
    [
        -116923316275 / 2393684061468,
        -2731218467317 / 15368042101831,
        9408046702089 / 11113171139209,
    ],
    [
        -451086348788 / 2902428689909,
        -2682348792572 / 7519795681897,
        12662868775082 / 11960479115383,
        3355817975965 / 11060851509271,
    ],
    [
        647845179188 / 3216320057751,
        73281519250 / 8382639484533,
        552539513391 / 3454668386233,
        3354512671639 / 8306763924573,
        4040 / 17871,
    ],
    [*_LAST, DIAGONAL],
)
FAST = _square(
    [],
    [1 / 4],
    [8611 / 62500, -1743 / 31250],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
    _LAST,
)
IMPLICIT_TIMES = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])
IMPLICIT_ERROR = SLOW[-1] - np.array(
    [
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
        0,
    ]
)
