"""A few stretches of a time scale with about equal events, as the text of a term."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate.study._study import Rows

# With more bands than this, they are merged into four with about equal numbers of events.
MAX_BANDS = 6


def band_term(along: str, breaks: Floats) -> str:
    return f"band(`{along}`, {repr(breaks.tolist()).replace('inf', 'Inf')})"


def events_along(rows: Iterable[Rows], along: str) -> pd.Series:
    """The events at each value of a column, in order."""
    parts = [pd.Series(part.events).groupby(part.frame[along], observed=True).sum() for part in rows]
    return pd.concat(parts).groupby(level=0, observed=True).sum()


def quartiles(events: pd.Series) -> Floats:
    """The values that part the events into four groups, or fewer if they are tied."""
    at = np.searchsorted(events.cumsum(), events.sum() * np.array([0.25, 0.5, 0.75]))
    return np.unique(events.index[at[at < np.flatnonzero(events).max(initial=0)]])
