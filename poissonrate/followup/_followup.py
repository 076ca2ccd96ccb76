"""FollowUp: life lines that remember their time scales and breaks."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import check_choice, first_few
from poissonrate._core.notes import warn_of
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._frames import cell_frame, split_frame
from poissonrate.followup._head_counts import head_counts
from poissonrate.followup._reading import Roles
from poissonrate.followup._sources import open_source
from poissonrate.followup._transitions import transition_table
from poissonrate.followup.history import _adding
from poissonrate.followup.history._selection import Selection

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
    event : str, optional
        A column of 0/1, True/False or cause labels. Without one everyone is censored at exit, and the events
        are those of `add_events` or `states`.
    id : str, optional
        Joins a person's rows in start-stop data. They may leave gaps but must not overlap.
    censored : label or list of labels, optional
        The values of `event` that mean no event; by default 0 or False.
    axis : str, optional
        The name of the scale on which entry and exit lie: "time" for numbers, "period" for dates.
    since : dict, optional
        More scales, each with the column on the axis at which it is zero: ``{"age": "born"}``.
        An origin other than a birth may be after entry, if breaks or a formula show that this is meant.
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
        event: str | None = None,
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

    def where(self, condition: Any) -> "FollowUp":
        """Keep the follow-up that meets a condition.

        Parameters
        ----------
        condition : str or array of bool
            Text in the formula language, on columns, time-varying ones too; or True or False for each row of
            the data. Where it is missing, follow-up is left out with a warning.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"years": [1.5, 4.0, 2.0], "died": [1, 0, 1], "sex": ["M", "F", "M"]}
        >>> pr.FollowUp(people, exit="years", event="died").where('sex == "M"').tabulate()
           events  person_time
        0       2          3.5
        """
        cohort = self._cohort
        if isinstance(condition, str):
            from poissonrate.study._condition import where

            return self._with(where(cohort, condition))
        if not cohort.in_memory:
            raise DataError("On a Dask DataFrame, give the condition as text, such as 'sex == \"M\"'.")
        return self._with(cohort.adding(Selection.by_rows(condition, cohort.source.table.index)))

    def cut(self, at: str, name: str, *, scale: str | None = None) -> "FollowUp":
        """Add a time-varying 0/1 column `name`, which is 1 after the moment in column `at`.

        A missing moment means never. An event at that very moment counts under 0. `scale` names a clock that
        stands at 0 until that moment, and runs from then on.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"years": [3.0, 2.0], "died": [1, 0], "began": [1.0, None]}
        >>> pr.FollowUp(people, exit="years", event="died").cut("began", "treated").tabulate("treated")
           treated  events  person_time
        0        0       0          3.0
        1        1       1          2.0
        """
        return self._with(_adding.cut(self._cohort, at, name, scale))

    def add_measurements(self, table: Any, *, at: str, lag: float | timedelta = 0) -> "FollowUp":
        """Add covariates that are measured during follow-up, as R's ``tmerge`` with ``tdc``.

        Parameters
        ----------
        table : table
            A row for each measurement, with the follow-up's `id` column. Every other column but `at` becomes
            a covariate. A missing value leaves the last in force. Before the first, the person's own column
            of that name holds, if there is one.
        at : str
            The column of moments. A value holds from just after ``at + lag``.
        lag : float or timedelta
            In the unit of person-time.

        Examples
        --------
        >>> import poissonrate as pr
        >>> cohort = pr.FollowUp({"id": 1, "t": 5, "died": 1, "stage": 1}, exit="t", event="died", id="id")
        >>> cohort.add_measurements({"id": 1, "seen": [2, 4], "stage": [2, 3]}, at="seen").tabulate("stage")
           stage  events  person_time
        0      1       0          2.0
        1      2       0          2.0
        2      3       1          1.0
        """
        return self._with(_adding.measurements(self._cohort, table, at, lag))

    def add_spells(
        self,
        table: Any,
        *,
        start: str,
        stop: str,
        name: str,
        dose: str | None = None,
        lag: float | timedelta = 0,
        grace: float | timedelta = 0,
    ) -> "FollowUp":
        """Add an exposure that comes and goes, such as a drug.

        It gives the 0/1 columns `name` and ``name_ever``, and the clocks ``name_total`` (time exposed so far)
        and ``name_since`` (time since the last spell ended; 0 while exposed, and before).

        Parameters
        ----------
        table : table
            A row for each spell, with the follow-up's `id` column. Spells may overlap.
        start, stop : str
            Columns of moments. A spell covers ``(start, stop + grace]``; a missing stop is still open.
        name : str
            What to call the exposure.
        dose : str, optional
            A column of amounts per unit of person-time, which add where spells overlap. ``name_total`` is
            then their integral.
        lag, grace : float or timedelta
            In the unit of person-time. `lag` shifts each spell later.

        Examples
        --------
        >>> import poissonrate as pr
        >>> cohort = pr.FollowUp({"id": 1, "t": 9, "died": 1}, exit="t", event="died", id="id")
        >>> cohort = cohort.add_spells({"id": 1, "a": [1, 2], "b": [3, 4]}, start="a", stop="b", name="drug")
        >>> cohort.tabulate(["drug_ever", "drug"]).person_time.tolist()
        [1.0, 5.0, 3.0]
        """
        return self._with(_adding.spells(self._cohort, table, start, stop, name, dose, lag, grace))

    def add_events(self, table: Any, *, at: str, name: str) -> "FollowUp":
        """Add the cause `name`, whose events do not end follow-up, and ``name_count`` of the earlier ones.

        `table` has a row for each event, with the follow-up's `id` column and the moment in column `at`.

        Examples
        --------
        >>> import poissonrate as pr
        >>> cohort = pr.FollowUp({"id": 1, "t": 9, "died": 0}, exit="t", event="died", id="id")
        >>> cohort.add_events({"id": 1, "day": [2, 5]}, at="day", name="fall").tabulate("fall_count")
           fall_count  events  person_time
        0           0       1          2.0
        1           1       1          3.0
        2           2       0          4.0
        """
        return self._with(_adding.events(self._cohort, table, at, name))

    def states(
        self,
        moments: Mapping[Any, str | Sequence[str]],
        *,
        initial: Hashable,
        combine: str | None = None,
        split_final: bool = False,
    ) -> "FollowUp":
        """Add the column ``state``, and the clock ``sojourn`` of time in that state.

        The follow-up's causes are the final states. See docs/histories.md for moments that tie, precede entry
        or fall on or after exit.

        Parameters
        ----------
        moments : dict
            Each state, with the column of the moments at which it is entered (missing: never), or a list of
            columns if it can be entered again. With ``{}`` the only states are `initial` and the causes.
        initial : label
            The state before any of those.
        combine : {"unordered", "ordered"}, optional
            Makes a state of each combination that occurs: ``"a+b"`` for those who have had both, or ``"a-b"``
            and ``"b-a"`` by their order. By default the state is the one entered last.
        split_final : bool
            Makes each cause a final state for each state that it is reached from, such as ``"dead(ill)"``.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"t": [5, 3], "end": ["dead", "alive"], "fell_ill": [1, None]}
        >>> cohort = pr.FollowUp(people, exit="t", event="end", censored="alive")
        >>> cohort.states({"ill": "fell_ill"}, initial="well").tabulate("state")
          state  events  person_time
        0  well       0          4.0
        1   ill       1          4.0
        >>> cohort = pr.FollowUp({"t": 5, "end": "dead", "a": 3, "b": 1}, exit="t", event="end", censored=[])
        >>> both = cohort.states({"a": "a", "b": "b"}, initial="well", combine="ordered", split_final=True)
        >>> both.transitions()["to"].tolist()
        ['b', 'b-a', 'dead(b-a)']
        """
        return self._with(_adding.states(self._cohort, moments, initial, combine, split_final))

    def transitions(self) -> pd.DataFrame:
        """The transitions that occur: ``from``, ``to``, ``events``, ``person_time`` and ``rate``.

        The person-time is that spent in the from-state. Without `states`, those are from "event-free" to
        each cause.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"t": [5, 3], "end": ["dead", "alive"], "fell_ill": [1, None]}
        >>> cohort = pr.FollowUp(people, exit="t", event="end", censored="alive")
        >>> cohort.states({"ill": "fell_ill"}, initial="well").transitions()
           from    to  events  person_time  rate
        0  well   ill       1          4.0  0.25
        1   ill  dead       1          4.0  0.25
        """
        table, notes = transition_table(self._cohort)
        warn_of(notes)
        table.attrs["people"] = head_counts(self._cohort)
        return table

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
        cells, notes = cohort.cells(names, grid)
        warn_of(notes)
        return cell_frame(cells, grid, cohort.causes)

    def to_frame(self) -> pd.DataFrame:
        """One row per person and band. No analysis needs this; it is for checking and for other tools.

        The rows keep the data's index and columns, followed by the columns of `tabulate`. Where a name is
        taken by a scale or by ``events`` or ``person_time``, the data's column gets the suffix ``_data``.
        Last come each piece's own limits on every scale, as in ``age_start`` and ``age_end``.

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

        return summarize_followup(self._cohort.admitting(self._cohort.scales))

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the life lines in a Lexis diagram, on `ax` or a new Axes, and return that Axes.

        See docs/plots.md for the options.
        """
        from poissonrate.report.plots._plots import plot_lexis

        return plot_lexis(self._cohort.admitting(self._cohort.scales), ax, **options)

    def __repr__(self) -> str:
        cohort, records = self._cohort, self._cohort.source.records
        bands = {scale: f" ({len(limits) - 1} bands)" for scale, limits in cohort.breaks.items()}
        scales = ", ".join(scale + bands.get(scale, "") for scale in cohort.scales)
        size = "Dask table" if records is None else f"{len(records):,} rows"
        return f"<FollowUp: {size}; scales {scales}; causes {first_few(cohort.causes) or 'none'}>"

    def _with(self, cohort: Cohort) -> "FollowUp":
        warn_of(cohort.notes[len(self._cohort.notes) :])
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


def with_cohort(followup: FollowUp, cohort: Cohort) -> FollowUp:
    """The way back, for a cohort that was derived from the follow-up's own."""
    return followup._with(cohort)
