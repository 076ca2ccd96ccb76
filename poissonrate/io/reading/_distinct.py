"""A column of cells as its distinct values, so that each is looked at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate._core.dates import TextColumn
from poissonrate.io.reading._options import Options

MISSING = frozenset({"NA", ".", "#N/A", "<NA>", "NaN", "nan", "NaT"})
# Among labels these may be answers: "not applicable", or a null genotype.
MISSING_UNLESS_LABELS = frozenset({"N/A", "n/a", "na", "NULL", "null", "#NULL!", "\\N"})
_SAMPLE_SIZE = 500


@dataclass(frozen=True)
class Column(TextColumn):
    """Distinct values; `stored` has those that a workbook holds as numbers or dates, by position."""

    stored: dict[int, Any]

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.texts) + 1)[1:]

    @cached_property
    def sample(self) -> range:
        return range(0, len(self.texts), len(self.texts) // _SAMPLE_SIZE + 1)

    def mostly(self, test: Callable[[str], Any]) -> bool:
        """Whether most distinct values, or at least half of the rows, pass a test."""
        passed = [i for i in self.sample if test(self.texts[i])]
        rows, all_rows = self.counts[passed].sum(), self.counts[list(self.sample)].sum()
        return bool(passed) and bool(2 * len(passed) > len(self.sample) or 2 * rows >= all_rows)

    def written(self, which: range) -> list[str]:
        """These values, but for those that a workbook stores with their type."""
        return [self.texts[i] for i in which if i not in self.stored]

    def without(self, markers: frozenset[str]) -> "Column":
        if markers.isdisjoint(self.texts):
            return self
        kept = np.array([text not in markers for text in self.texts])
        positions = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        return replace(
            self,
            texts=[text for text in self.texts if text not in markers],
            codes=positions[self.codes],
            stored={int(positions[i]): value for i, value in self.stored.items() if kept[i]},
        )

    def spread(self, distinct: Any) -> pd.Series:
        """One value per row from one per distinct value, widening the dtype only if some are missing."""
        values = pd.Series(distinct).array
        if isinstance(distinct, np.ndarray) and not isinstance(values.dtype, pd.StringDtype):
            values = distinct
        return pd.Series(pd.api.extensions.take(values, self.codes, allow_fill=True), self.rows, copy=False)

    def as_text(self) -> pd.Series:
        return self.spread(np.array(self.texts, dtype=object))


def distinct(name: str, cells: pd.Series, options: Options) -> Column:
    """The column's values but for those that mean missing."""
    codes, values = pd.factorize(cells)
    texts = values.tolist()
    all_text = set(map(type, texts)) <= {str}
    stored = {} if all_text else {i: value for i, value in enumerate(texts) if not isinstance(value, str)}
    for i, value in stored.items():
        texts[i] = str(value).removesuffix(" 00:00:00")
    defaults = frozenset() if options.is_literal(name) else MISSING
    return Column(name, texts, codes, cells.index, stored).without(defaults | {"", *options.markers(name)})
