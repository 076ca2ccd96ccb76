"""FollowUp: life lines that remember their time scales and breaks."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import check_choice, first_few
from poissonrate._core.notes import warn_of
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._frames import cell_frame, split_frame
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._reading import Roles
from poissonrate.followup._records import Records
from poissonrate.followup._sources import open_source
from poissonrate.followup._tabulate import Cells, add_tables, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from poissonrate.report._summary import Summary


class FollowUp:
    """People followed from entry to exit, on any number of time scales.

    Parameters
    ----------
    data : table
        A pandas, polars, Arrow or Dask table, or a dict of columns.
    exit, entry : str
        Columns of numbers or dates. Entry is at 0 by default. With dates, time is in years of 365.25 days.
    event : str
        A column of 0/1, True/False or cause labels.
    id : str, optional
        Joins a person's rows in start-stop data. They may leave gaps but must not overlap.
    censored : label or list of labels, optional
        The values of `event` that mean no event; by default 0 or False.
    axis : str, optional
        The name of the scale on which entry and exit lie: "time" for numbers, "period" for dates.
    since : dict, optional
        More scales, each with the column on the axis at which it is zero: ``{"age": "born"}``.
    at_entry : dict, optional
        More scales, each with the column of its value at entry: ``{"age": "age0"}``.
    zero_length : {"keep", "drop"}
        What becomes of an event at the moment of entry. It is kept, without person-time, by default.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"years": [1.5, 4.0, 2.0], "died": [1, 0, 1]}
    >>> pr.FollowUp(people, exit="years", event="died").split(time=[0, 2, 4]).tabulate()
       time  time_from  time_to  events  person_time
    0   1.0        0.0      2.0       2          5.5
    1   3.0        2.0      4.0       0          2.0
    """

    def __init__(
        self,
        data: Any,
        *,
        exit: str,
        event: str,
        entry: str | None = None,
        id: str | None = None,
        censored: Any = None,
        axis: str | None = None,
        since: Mapping[str, str] | None = None,
        at_entry: Mapping[str, str] | None = None,
        zero_length: str = "keep",
    ) -> None:
        check_choice(zero_length, "zero_length", ("keep", "drop"))
        for name, scales in (("since", since), ("at_entry", at_entry)):
            if not isinstance(scales, Mapping | None) or not all(
                isinstance(s, str) and s for s in scales or ()
            ):
                raise DataError(f'{name} must map each scale\'s name to a column, as in {{"age": "column"}}.')
        roles = Roles(exit, event, entry, id, dict(since or {}), dict(at_entry or {}), axis)
        self._cohort = Cohort(open_source(data, roles, censored, zero_length))
        warn_of(self._cohort.notes)

    def split(self, /, **breaks: Iterable[Any]) -> "FollowUp":
        """Remember breaks on time scales; nothing is expanded.

        Bands are (from, to]. Follow-up outside the breaks is left out, with a warning. Splitting a scale
        again keeps both sets of breaks, over the range that they share.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"years": [3.0], "died": [1], "age0": [59.0]}
        >>> cohort = pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})
        >>> cohort.split(age=[50, 60, 70]).tabulate().person_time.tolist()
        [1.0, 2.0]
        """
        return self._with(self._cohort.split(breaks))

    def cut(self, at: str, name: str) -> "FollowUp":
        """Add a time-varying 0/1 column `name`, which is 1 after the moment in column `at`.

        A missing moment means never. An event at that very moment counts under 0.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"years": [3.0, 2.0], "died": [1, 0], "began": [1.0, None]}
        >>> pr.FollowUp(people, exit="years", event="died").cut("began", "treated").tabulate("treated")
           treated  events  person_time
        0        0       0          3.0
        1        1       1          2.0
        """
        return self._with(self._cohort.cut(at, name))

    def tabulate(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Events and person-time in each non-empty cell.

        Parameters
        ----------
        by : str or list of str
            Columns to group by, beside the split scales. Missing values form a group of their own.

        Returns
        -------
        DataFrame
            `by`; each split scale's midpoint, ``_from`` and ``_to``; ``events``, with ``events_<cause>``
            if there are several; ``person_time``.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"years": [1.5, 4.0, 2.0], "died": [1, 0, 1], "sex": ["M", "F", "M"]}
        >>> pr.FollowUp(people, exit="years", event="died").tabulate(by="sex")
          sex  events  person_time
        0   F       0          4.0
        1   M       2          3.5
        """
        cohort = self._cohort
        names, grid = [name for name in as_names(by) if name not in cohort.breaks], Grid(cohort.breaks)
        parts, notes = cohort.map(partial(_tabulate_all, grid=grid, causes=len(cohort.causes)), names)
        warn_of(notes)
        return cell_frame(add_tables(parts, grid), grid, cohort.causes)

    def to_frame(self) -> pd.DataFrame:
        """One row per person and band. No analysis needs this; it is for checking and for other tools.

        The rows keep the data's index and columns, followed by the columns of `tabulate`. Where a name is
        taken by a scale or by ``events`` or ``person_time``, the data's column gets the suffix ``_data``.

        Examples
        --------
        >>> import poissonrate as pr
        >>> cohort = pr.FollowUp({"years": [3.0], "died": [1]}, exit="years", event="died")
        >>> cohort.split(time=[0, 2, 4]).to_frame()[["time_from", "events", "person_time"]]
           time_from  events  person_time
        0        0.0       0          2.0
        0        2.0       1          1.0
        """
        cohort = self._cohort
        cohort.require_memory("to_frame()")
        records, notes = cohort.lines(None)
        warn_of(notes)
        return split_frame(records, Grid(cohort.breaks), cohort.causes)

    def summary(self) -> "Summary":
        """People, events, person-time, the range of each scale, and what is left out.

        Examples
        --------
        >>> import poissonrate as pr
        >>> cohort = pr.FollowUp({"years": [3.0, 1.5], "died": [1, 0]}, exit="years", event="died")
        >>> "4.5" in str(cohort.summary())
        True
        """
        from poissonrate.report._summary import summarize_followup

        return summarize_followup(self._cohort)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the life lines in a Lexis diagram, on `ax` or a new Axes, and return that Axes.

        See docs/plots.md for the options.
        """
        from poissonrate.report._plots import plot_lexis

        return plot_lexis(self._cohort, ax, **options)

    def __repr__(self) -> str:
        cohort, records = self._cohort, self._cohort.source.records
        bands = {scale: f" ({len(limits) - 1} bands)" for scale, limits in cohort.breaks.items()}
        scales = ", ".join(scale + bands.get(scale, "") for scale in cohort.scales)
        size = "Dask table" if records is None else f"{len(records):,} rows"
        return f"<FollowUp: {size}; scales {scales}; causes {first_few(cohort.causes) or 'none'}>"

    def _with(self, cohort: Cohort) -> "FollowUp":
        changed = copy.copy(self)
        changed._cohort = cohort
        return changed


def cohort_of(followup: object) -> Cohort:
    """The one door to what a `FollowUp` holds. A plain table is refused."""
    if not isinstance(followup, FollowUp):
        raise DataError(
            f"followup must be a FollowUp; got {type(followup).__name__}. Make one with "
            'pr.FollowUp(data, exit="column", event="column").'
        )
    return followup._cohort


def _tabulate_all(records: Records, grid: Grid, causes: int) -> Cells:
    pattern, example = find_patterns((records.data[name] for name in records.data), len(records))
    return tabulate(records, grid, pattern, example, causes)
