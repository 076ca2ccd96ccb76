"""The figures of a report, as SVG that is the same from run to run."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from poissonrate._core.arrays import Floats
from poissonrate.errors import DataError
from poissonrate.formula._design import Term
from poissonrate.formula._syntax import Node
from poissonrate.model._inference import exponentiated, infer
from poissonrate.model._model import Model
from poissonrate.model._prediction import locate
from poissonrate.model.smooths._table import smooth_table
from poissonrate.report.plots._curve_plots import plot_curves
from poissonrate.report.plots._forest import MAX_ROWS, Forest, plot_forest, with_level
from poissonrate.report.plots._plots import is_intact, plot_table
from poissonrate.report.plots._smooth_plots import plot_smooth
from poissonrate.report.text._effects import MAX_SHOWN, Effect
from poissonrate.report.text._fit_tables import Style, measure

# The browser sets the text, so any script shows; the salt fixes the ids that would otherwise be random.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "poissonrate",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}


def render(draw: Callable[[Axes], object], size: tuple[float, float] = (6.4, 3.4)) -> str:
    """Draw without pyplot and apart from the user's settings, which are restored."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, text = Figure(size, layout="constrained"), io.StringIO()
        draw(figure.subplots())
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()


def fit_figures(model: Model, effects: list[Effect], look: Style) -> Iterator[tuple[str, str]]:
    """Captions with their SVG: a forest plot, then the terms that the table has no numbers for."""
    ratio, about = measure(model), {"alpha": look.alpha}
    shown = [e for e in effects if not e.is_rate and (e.position is not None or e.words == "reference")]
    for is_err, quantity in ((False, ratio), (True, "Excess relative rate")):
        if 0 < len(rows := [e for e in shown if e.is_err == is_err]) <= MAX_ROWS:
            forest = _forest(rows, with_level(quantity, about))
            hollow = " Hollow points are references." * bool(forest.reference)
            caption = f"{quantity}s with {look.limits} limits.{hollow}"
            yield caption, render(partial(plot_forest, forest, options={}), forest.size)
    for term in model.form.main_terms(model.design.terms) if model.form.link == "log" else ():
        if (span := _span(model, term)) is not None:
            table, middle = _ratio_curve(model, term, *span, look.alpha), span[1]
            column = term.columns[0]
            curve = {"quantity": ratio.removesuffix(" ratio"), "measure": "ratio", "groups": []}
            curve |= {"time": column, "shape": "line"}
            name, limits = look.labels.name(column), Style(alpha=look.alpha).limits
            caption = f"{ratio} by {name}, against {name} = {middle:g}, with {limits} limits."
            yield caption, render(partial(plot_curves, table, curve, options={}, labels=look.labels))
    yield from _smooth_figures(model, look)


def _smooth_figures(model: Model, look: Style) -> Iterator[tuple[str, str]]:
    about = smooth_table(model, look.alpha).attrs
    for term, panel in about["panels"].items():
        against = "a typical group" if panel["shape"] == "groups" else "its average"
        meaning = f"per unit of {panel['per']}" if panel["per"] else f"against {against}"
        limits = f", with {Style(alpha=look.alpha).limits} limits" * (panel["shape"] != "surface")
        draw = partial(plot_smooth, term, about, options={}, labels=look.labels)
        yield f"{term}: {measure(model).lower()} {meaning}{limits}.", render(draw)


def _forest(rows: list[Effect], quantity: str) -> Forest:
    names = [_shorten(e.term if e.level is None else f"{e.term}: {e.level}") + "*" * e.tied for e in rows]
    reference, log = [k for k, effect in enumerate(rows) if effect.words == "reference"], not rows[0].as_is
    values = np.array([effect.log for effect in rows])
    values[reference, 0] = 0
    with np.errstate(over="ignore"):
        return Forest(names, np.exp(values) if log else values, quantity, float(log), log, reference)


def _shorten(text: str) -> str:
    return text if len(text) <= 45 else f"{text[:21]}...{text[-21:]}"


def _span(model: Model, term: Term) -> tuple[Floats, float] | None:
    """Values at which to draw a spline or many bands, and one amid the data to compare them with.

    There are none unless the term alone carries the effect of its column.
    """
    if len(term.variables) != 1 or sum(bool({*t.columns} & {*term.columns}) for t in model.design.terms) > 1:
        return None
    node, column = term.variables[0].node, term.columns[0]
    if node.kind != "transform" or node.args[0] != Node("name", column):
        return None
    state = {key: part.value for key, part in zip(node.keys, node.args[1:], strict=True)}
    if "boundary" in state:
        low, high = map(float, state["boundary"])
        places = int(np.ceil(-np.log10((high - low) / 10)))
        return np.linspace(low, high, 101), round(float(np.median([low, *state["knots"], high])), places)
    if node.value == "band" and term.width > MAX_SHOWN and model.spec.kind != "fine-gray":
        breaks = np.array([limit for limit in state["breaks"] if np.isfinite(limit)], dtype=float)
        middles = (breaks[1:] + breaks[:-1]) / 2
        middles = middles[~locate(model, [term], pd.DataFrame({column: middles}), [column])[1]]
        return middles, float(middles[len(middles) // 2])
    return None


def _ratio_curve(model: Model, term: Term, values: Floats, middle: float, alpha: float) -> pd.DataFrame:
    column = term.columns[0]
    linear, base = (
        locate(model, [term], pd.DataFrame({column: x}))[0] for x in (values, np.full(len(values), middle))
    )
    estimate, _, low, high = exponentiated(*infer(model, linear.plus(base, -1), "wald", alpha))
    return pd.DataFrame({column: values, "estimate": estimate, "conf_low": low, "conf_high": high})


def result_figure(table: pd.DataFrame, look: Style) -> str | None:
    """The table's own plot, if it has one."""
    if not is_intact(table):
        return None
    words = {key if len(key) > 1 else key[0]: text for key, text in look.labels.words.items()}
    tall = table.attrs["kind"] in ("ratios", "estimates") and len(table) <= 40
    try:
        return render(
            partial(plot_table, table, labels=words), (6.4, max(3.4, tall * (1 + 0.25 * len(table))))
        )
    except DataError:
        return None
