"""A census on each of the perch presets' attractors, which other starts can miss for centuries."""

from cohorts.core.state import Cohorts, State


def _census(resource: float, *rows: tuple[int, float, float, float]) -> State:
    age, number, irreversible, reversible = zip(*rows, strict=True)
    cohorts = Cohorts(
        number=number, age=age, irreversible_mass=irreversible, reversible_mass=reversible
    )
    return State(cohorts, resource=resource)


FIXED_POINT = _census(
    30.14117,
    (12, 3.913568e-10, 44.88265, 8.756028),
    (11, 1.032769e-08, 44.21601, 10.3094),
    (10, 2.540242e-08, 43.46583, 12.18477),
    (9, 6.247869e-08, 42.61991, 14.44875),
    (8, 1.536742e-07, 41.66536, 17.15196),
    (7, 3.779792e-07, 40.58766, 20.27853),
    (6, 9.296707e-07, 39.36383, 23.61856),
    (5, 2.28664e-06, 37.93269, 26.46392),
    (4, 5.624183e-06, 36.08055, 26.6996),
    (3, 1.383313e-05, 33.26251, 24.61426),
    (2, 3.402533e-05, 27.13315, 20.07853),
    (1, 8.368454e-05, 5.96661, 4.415291),
    (0, 0.2557131, 0.0010345, 0.00076553),
)

FOUR_YEAR = _census(
    16.64636,
    (3, 1.439417e-06, 29.16018, 12.28629),
    (2, 0.0001195129, 20.69234, 15.31233),
    (1, 2.304414e-10, 6.597238, 4.881956),
    (0, 0.4275633, 0.0010345, 0.00076553),
)

DWARFS_GIANTS = _census(
    2.369155,
    (8, 0.0003250333, 8.567963, 6.340292),
    (7, 2.0561e-10, 8.560577, 6.334827),
    (6, 1.258792e-10, 8.537689, 6.31789),
    (0, 0.4198005, 0.0010345, 0.00076553),
)
