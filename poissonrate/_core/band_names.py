"""What the bands between breaks are called."""

from collections.abc import Mapping
from itertools import pairwise

from poissonrate._core.arrays import Floats


def band_labels(breaks: Floats, names: Mapping[float, str] | None = None) -> list[str]:
    """Labels such as "(0, 5]", with as many digits as it takes to tell the breaks apart.

    `names` has the text of those breaks that are not to be shown as numbers.
    """
    texts = [f"{limit:.10g}" for limit in breaks]
    texts = texts if len(set(texts)) == len(texts) else [repr(float(limit)) for limit in breaks]
    if names:
        texts = [names.get(float(limit), text) for limit, text in zip(breaks, texts, strict=True)]
    return [f"({a}, {b}]" for a, b in pairwise(texts)]
