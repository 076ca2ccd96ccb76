"""The table in which results are returned."""

from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from poissonrate._core import printing
from poissonrate._core.arrays import as_floats
from poissonrate._core.messages import first_few, warn
from poissonrate._core.step_curves import StepCurves, step_quantiles
from poissonrate.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATE_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")

# Curves that describe the distribution of an event's time, of which a reader expects the median.
_DISTRIBUTIONS = (
    "survival", "risk", "cumulative_hazard", "cumulative_incidence", "density", "net_survival",
    "probabilities",
)  # fmt: skip


class ResultTable(pd.DataFrame):  # type: ignore[misc]
    """A pandas DataFrame of results whose ``plot()`` knows what they are."""

    # pandas hands these on by reference, whereas it copies `attrs`, and drops them if joined tables differ.
    _metadata = ["_step_curves", "_means"]  # noqa: RUF012
    _step_curves: StepCurves | None = None
    _means: "Means | None" = None

    @property
    def _constructor(self) -> type["ResultTable"]:
        return ResultTable

    @property
    def plot(self) -> "Plotter":
        """``plot(ax=None, **options)`` draws the results with their intervals and returns the Axes."""
        return Plotter(self)

    def quantile(self, q: Any = 0.5, *arguments: Any, **options: Any) -> Any:
        """Of a step curve, the time at which the risk reaches `q`, with limits, as R's ``quantile.survfit``.

        The curves of a model are refused, since `Hazard.quantile` answers for them. Of any other table this
        is pandas' method.

        Examples
        --------
        >>> import poissonrate as pr
        >>> women = pr.FollowUp(pr.datasets.iud(), exit="weeks", event="discontinued")
        >>> pr.kaplan_meier(women).quantile([0.25, 0.5])
              p  estimate  std_error  conf_low  conf_high
        0  0.25      36.0        NaN      19.0      107.0
        1  0.50      93.0        NaN      59.0        NaN
        """
        if _is_distribution(self) and not (arguments or options.keys() - {"p"}):
            return _curve_quantiles(self, options.get("p", q))
        _warn_of_columns(self, "quantile")
        return super().quantile(q, *arguments, **options)

    def median(self, *arguments: Any, **options: Any) -> Any:
        """Of a step curve, ``quantile(0.5)``."""
        if _is_distribution(self) and not (arguments or options):
            return _curve_quantiles(self, 0.5)
        _warn_of_columns(self, "median")
        return super().median(*arguments, **options)

    def restricted_mean(self, until: Any) -> "ResultTable":
        """The area under each step curve from its start to `until`, with limits, as ``rmean`` in R's survfit.

        Of `kaplan_meier` it is the restricted mean survival time. Of `aalen_johansen` it is the time that is
        lost to each cause, or spent in each state. `until` is a position on the scale, or several.

        Examples
        --------
        >>> import poissonrate as pr
        >>> women = pr.FollowUp(pr.datasets.iud(), exit="weeks", event="discontinued")
        >>> pr.kaplan_meier(women).restricted_mean(52)[["time", "estimate", "std_error"]].round(2)
           time  estimate  std_error
        0  52.0     45.01        3.2
        """
        if self._means is None or self.attrs.get("kind") != "curve":
            raise DataError(
                "restricted_mean() is for the table of kaplan_meier or aalen_johansen, before it is joined "
                "to another. For a model's curves, use life_expectancy(), time_lost() or time_in_state()."
            )
        return self._means(self, until)

    def mean(self, *arguments: Any, **options: Any) -> Any:
        """pandas' mean of each column, with a warning if it could be taken for the mean lifetime."""
        _warn_of_columns(self, "mean")
        return super().mean(*arguments, **options)

    def __repr__(self) -> str:
        if (columns := self._by_importance()) is None:
            return str(super().__repr__())
        return printing.as_text(pd.DataFrame(self), *columns)

    def _repr_html_(self) -> str | None:
        page: str | None = super()._repr_html_()
        columns = self._by_importance() if page and pd.get_option("display.max_columns") else None
        return page if columns is None else printing.as_html(pd.DataFrame(self), *columns)

    def _by_importance(self) -> tuple[list[Hashable], list[Hashable]] | None:
        """If pandas would hide columns: those that identify the rows, and those that must be seen."""
        names = list(self.columns)
        if self.empty or "estimate" not in names or not self.columns.is_unique:
            return None
        if not printing.loses_columns(pd.DataFrame(self)):
            return None
        time = str(self.attrs.get("time", ""))
        when = [f"{time.removesuffix('_to')}_from", time] if time.endswith("_to") else [time]
        essential = [name for name in (*when, *ESTIMATE_COLUMNS) if name in names]
        # A cause or state comes last among the groups, and matters most.
        groups = self.attrs.get("groups", ())
        series = [name for name in groups[-1:] if name in ("cause", "state") and name in names]
        limits = [f"{group}_{end}" for group in groups for end in ("from", "to")]
        keys = [name for name in names if str(name) in (*groups, *limits, self.attrs.get("label"))]
        return keys, [*series, *essential]


# From a table of step curves and the ends of their areas, to the table of those.
Means = Callable[[ResultTable, Any], ResultTable]


class Plotter:
    """Our plot when called; pandas' own, such as ``plot.bar()``, by attribute."""

    def __init__(self, table: ResultTable) -> None:
        self._table = table

    def __call__(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        from poissonrate.report.plots._plots import plot_table

        return plot_table(self._table, ax, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(pd.DataFrame(self._table).plot, name)


def described(frame: pd.DataFrame, kind: str, **about: Any) -> ResultTable:
    """Record in ``attrs`` what a table holds, for its plot and caption. Values must be fit for JSON.

    ======================  ==========================================================================
    kind                    about
    ======================  ==========================================================================
    ``curve``               ``quantity`` (the method's name, such as "risk"), ``time`` (a column),
                            ``groups`` (the columns that tell curves apart), ``shape`` ("line"; "bands"
                            if constant on (previous time, time]; "jumps" if constant from each time on),
                            ``since`` (text) if it is conditional on a start that the user chose, and
                            ``continuous`` if it is observed and yet no step curve
    ``estimates``           ``quantity``, ``groups``
    ``ratios``              ``label`` (a column), ``log`` (whether the estimates are log ratios)
    ``profile``             ``term``, ``cutoff``
    ``smooths``             ``quantity``, and ``panels``: what to draw for each ``term``
    ``cells``               ``scales``, ``groups``
    ``transitions``         ``states``, in order
    ======================  ==========================================================================

    Tables with limits also give ``alpha`` and ``method``.
    """
    table = ResultTable(frame)
    table.attrs = {"kind": kind, **about}
    return table


def estimate_table(
    keys: pd.DataFrame | Mapping[str, Any],
    estimate: Any,
    std_error: Any,
    conf_low: Any,
    conf_high: Any,
    *,
    kind: str,
    **about: Any,
) -> ResultTable:
    """Identifying columns first, then the four columns of every estimate, which are 1-d arrays."""
    values = pd.DataFrame(
        dict(zip(ESTIMATE_COLUMNS, (estimate, std_error, conf_low, conf_high), strict=True))
    ).reset_index(drop=True)
    identifiers = pd.DataFrame(keys).reset_index(drop=True)
    check_names(identifiers.columns, ESTIMATE_COLUMNS)
    frame = pd.concat([identifiers, values], axis=1) if identifiers.shape[1] else values
    return described(frame, kind, **about)


def causes_in(table: pd.DataFrame) -> list[str]:
    """The causes that have a column ``events_<cause>``, as `tabulate` names them."""
    return [name.removeprefix("events_") for name in map(str, table.columns) if name.startswith("events_")]


def check_names(names: Iterable[Hashable], own: Container[Hashable]) -> None:
    """Refuse the user's columns that have the names of a result's `own`."""
    if clash := [name for name in names if name in own]:
        raise DataError(f"The result has a column {clash[0]!r} of its own. Rename yours.")


def with_step_curves(table: ResultTable, curves: StepCurves, means: Means | None = None) -> ResultTable:
    """Let a new table remember each group's whole curve, by the values of its grouping columns."""
    table._step_curves, table._means = curves, means
    return table


def step_curves_of(table: pd.DataFrame) -> StepCurves:
    return (table._step_curves if isinstance(table, ResultTable) else None) or {}


def _is_distribution(table: ResultTable) -> bool:
    """Not so many people's risks at one time, whose own quantiles may well be wanted."""
    about = table.attrs
    if about.get("kind") != "curve" or about.get("quantity") not in _DISTRIBUTIONS or "measure" in about:
        return False
    if not table.columns.is_unique or not {about["time"], "estimate"} <= set(table.columns):
        return False
    return bool(about.get("observed") or len(table) == 1 or table[about["time"]].nunique() > 1)


def _warn_of_columns(table: ResultTable, statistic: str) -> None:
    if _is_distribution(table):
        own = f"{statistic}() without options" if table.attrs.get("observed") else "quantile() of the Hazard"
        if statistic == "mean":
            own = "restricted_mean(until)" if table._means else "life_expectancy() of a Hazard"
        warn(
            f"This is pandas' {statistic} of each column, and not the {statistic} time to the event. For "
            f"that, use {own}. For one column, select it first, as in table.estimate.{statistic}()."
        )


def _whole_curves(table: ResultTable) -> list[pd.DataFrame]:
    """Each curve's rows in order of time, if all its steps are there."""
    about, frame = table.attrs, pd.DataFrame(table)
    if about["quantity"] == "probabilities":
        raise DataError(
            "The probability of a state can rise and fall, so it has no quantiles. For the time to an event, "
            "use kaplan_meier(...).quantile(0.5) on follow-up without states."
        )
    if about.get("continuous"):
        raise DataError(
            "This curve moves between the times in its table, so they do not give its quantiles. Interpolate "
            "between the two rows on either side of the value."
        )
    if not about.get("observed"):
        raise DataError(
            "This table holds a curve at some times only, which do not give its quantiles. Ask the hazard, "
            "as in fit.hazard(...).quantile(0.5), or use kaplan_meier(...).quantile(0.5). For those of a "
            "column, select it first, as in table.estimate.quantile(0.5)."
        )
    groups = [name for name in about["groups"] if name in frame.columns]
    parts = frame.groupby(groups, sort=False, observed=True, dropna=False) if groups else [((), frame)]
    curves = [rows.sort_values(about["time"], kind="stable") for _, rows in parts]
    whole = {curve.times.tobytes() for curve in step_curves_of(table).values()}
    if not (
        curves
        and {"conf_low", "conf_high"} <= set(frame.columns)
        and all(rows[about["time"]].to_numpy(dtype=float).tobytes() in whole for rows in curves)
    ):
        raise DataError(
            "Quantiles need every step of the curve. Leave times= out, and call quantile() before you round, "
            "join or shorten the table. Whole groups may be selected."
        )
    return curves


def _curve_quantiles(table: ResultTable, q: Any) -> ResultTable:
    """The limits are the times at which the curve's own limits reach `q` (Brookmeyer and Crowley)."""
    about, p = table.attrs, as_floats(q, "q").ravel()
    if not p.size or ((p <= 0) | (p >= 1)).any():
        raise DataError(f"q must lie strictly between 0 and 1; got {first_few(p)}. 0.5 is the median.")
    curves, found = _whole_curves(table), []
    for rows in curves:
        risks = rows[["estimate", "conf_high", "conf_low"]].to_numpy(dtype=float).T
        if about["quantity"] in ("survival", "net_survival"):
            risks = 1 - risks[[0, 2, 1]]
        elif about["quantity"] == "cumulative_hazard":
            risks = -np.expm1(-risks)
        found.append([step_quantiles(rows[about["time"]].to_numpy(dtype=float), risk, p) for risk in risks])
    groups = [name for name in about["groups"] if name in table.columns]
    keys = pd.concat([rows[groups].iloc[[0] * len(p)] for rows in curves], ignore_index=True)
    keys = keys.rename(columns={"p": "p_covariate"}).assign(p=np.tile(p, len(curves)))
    estimate, low, high = np.hstack(found)
    facts = {"quantity": "quantile", "groups": list(keys.columns), "alpha": about["alpha"]}
    return estimate_table(
        keys, estimate, np.nan, low, high, kind="estimates", method=about["method"], **facts
    )
