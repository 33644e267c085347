"""Which part of each size class lies within a fishery's size limits."""

from collections.abc import Callable

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh.size_classes.classes import Classes


def size_ranges(
    classes: Classes, length: Callable[[list[Floats]], Value] | None
) -> tuple[Value, Value]:
    """The least and greatest size in each class. `length` computes it from the traits."""
    if not classes.names:
        raise ParameterError(
            "The model has no trait, so it has no sizes to limit. Say which stages are fished "
            "in its `selectivity`."
        )
    if not classes.traits:  # all who have one value of a category are of one size
        size = classes.sizes[0] if length is None else length(classes.sizes)
        if size.dtype.kind == "U" or not np.max(abs(size)) < np.inf:
            raise ParameterError(
                f"A size limit needs a finite size for each {classes.names[0]}. Give the model "
                "an output named length, or say who is fished in its `selectivity`."
            )
        return size, size
    names = [trait.name for trait in classes.traits]
    k = names.index("length") if "length" in names else 0
    ends = []
    for side in (-0.5, 0.5):
        sizes = [z + side * classes.widths[k] if i == k else z for i, z in enumerate(classes.sizes)]
        ends.append(sizes[k] if length is None else length(sizes))
    if not np.max(abs(ends[1] - ends[0])) < np.inf:
        raise ParameterError(
            "A size limit needs a finite length all the way to the edges of the trait's range."
        )
    return np.minimum(*ends), np.maximum(*ends)


def share_within(slot: tuple[Value, Value], least: Value, greatest: Value) -> Value:
    """Animals lie evenly within their class, so that the catch is continuous in the limits."""
    width = np.maximum(greatest - least, 1e-200)  # a split cohort has none
    too_small = np.clip((slot[0] - least) / width, 0, 1)
    too_large = np.clip((greatest - slot[1]) / width, 0, 1)
    return np.maximum(1 - too_small - too_large, 0)
