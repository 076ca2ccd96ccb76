"""What the bands between breaks are called."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from poissonrate._core.arrays import Floats

# The first break of a clock that can stand at 0. The band from here to 0 holds that one value, and the breaks
# still increase, as everything that takes breaks expects.
BEFORE_START = -1e-200


def band_labels(breaks: Floats, names: Mapping[float, str] | None = None) -> list[str]:
    """Labels such as "(0, 5]", with as many digits as it takes to tell the breaks apart.

    `names` has the text of those breaks that are not to be shown as numbers.
    """
    texts = [f"{limit:.10g}" for limit in breaks]
    texts = texts if len(set(texts)) == len(texts) else [repr(float(limit)) for limit in breaks]
    if names:
        texts = [names.get(float(limit), text) for limit, text in zip(breaks, texts, strict=True)]
    labels = [f"({a}, {b}]" for a, b in pairwise(texts)]
    return ["0", *labels[1:]] if breaks[0] == BEFORE_START else labels


def shown(breaks: Floats) -> Floats:
    """Breaks as users see them: a clock's band of 0 runs from 0 to 0."""
    return np.where(breaks == BEFORE_START, 0.0, breaks)
