"""The tables and facts that describe one fit, or several side by side."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from poissonrate.model._model import Model
from poissonrate.report._labels import Labels, in_words
from poissonrate.report.text import _numbers
from poissonrate.report.text._blocks import Block, Grid, Notes, Pairs, Row, Title
from poissonrate.report.text._effects import Effect, read_effects, reading_notes

_MODELS = {None: "rate", "ratio": "SMR", "excess": "excess rate"}
_AT_REFERENCE = "with the other factors at their reference and numbers at 0"
_AT_ZERO = "where every other column of the design is 0"


@dataclass(frozen=True)
class Style:
    """The options that every table of fits shares."""

    method: str = "wald"
    alpha: float = 0.05
    labels: Labels = field(default_factory=lambda: Labels({}))
    digits: int = _numbers.DIGITS
    terms: Collection[str] | None = None
    row_labels: bool = True

    def effects(self, model: Model) -> list[Effect]:
        return read_effects(model, self.labels, self.method, self.alpha, self.terms)

    @property
    def limits(self) -> str:
        return f"{_numbers.level(self.alpha)} {'Wald' if self.method == 'wald' else 'profile likelihood'}"


def measure(model: Model, *, rate: bool = False) -> str:
    name = in_words(model.ratio.rpartition("_")[0] if rate else model.ratio)
    if model.ratio.startswith("smr"):
        return name
    rate = rate or model.form.link == "identity"
    return f"{name} per {model.denominator.per:,.10g}" if rate and model.denominator.per != 1 else name


def fit_blocks(model: Model, effects: list[Effect], style: Style) -> list[Block]:
    """All that `summary` shows."""
    family = "Negative binomial" if model.spec.family == "negbin" else "Poisson"
    title = (
        f"{model.spec.kind.title()} model"
        if model.spec.kind in ("fine-gray", "cox")
        else f"{family} {_MODELS[model.form.role]} model"
    )
    main, err = ([effect for effect in effects if effect.is_err == wanted] for wanted in (False, True))
    grids = [_single_grid(model, main, style, rate=rate) for rate in (False, True)]
    grids.insert(0, _single_grid(model, err, style, rate=False, name="Excess relative rate"))
    notes = [
        *(note.text(labels=style.row_labels) for note in model.notes),
        *reading_notes(model, effects),
        *_rate_note([model], effects),
    ]
    return [
        Title(title),
        Pairs((("Formula", model.spec.formula), *_about(model, style))),
        *(grid for grid in grids if grid.rows),
        *([Notes(tuple(notes))] if notes else []),
    ]


def _sizes(model: Model) -> dict[str, str]:
    time = model.statistics.person_time
    return {
        "Rows" if model.spec.kind == "table" else "People": _numbers.amount(model.statistics.nobs),
        "Events": _numbers.amount(model.statistics.events),
        "Person-time": "" if np.isnan(time) else _numbers.amount(time),
    }


def _denominator(model: Model) -> str:
    denominator, raw = model.denominator, model.spec.raw_columns
    if model.ratio == "smr_ratio":
        source = "reference rates" if model.form.reference else model.form.column or denominator.label
        return f"expected events, from {source}"
    unit = f"in {denominator.unit}" if denominator.unit else f"in the unit of {raw[0]}" if raw else ""
    source = f"from {denominator.label}" if denominator.variables else ""
    per = f"per {denominator.per:,.10g}" if denominator.per != 1 else ""
    return ", ".join(filter(None, ["person-time", unit, per, source]))


def _variance(model: Model) -> str:
    if model.spec.variance == "quasi":
        return f"quasi-Poisson, dispersion {model.statistics.dispersion:.4g}"
    if model.spec.variance == "robust":
        unit = model.spec.cluster or ("" if model.spec.kind == "table" else "person")
        return f"robust (HC0), clustered by {unit}" if unit else "robust (HC0)"
    return (
        f"negative binomial, theta {model.statistics.theta:.4g}"
        if model.spec.family == "negbin"
        else "model-based"
    )


def _about(model: Model, style: Style) -> list[tuple[str, str]]:
    llf, aic, bic = model.criteria()
    items = {
        "Cause": model.spec.cause,
        **_sizes(model),
        "Expected events": model.form.expected and _numbers.amount(model.form.expected),
        "Denominator": model.spec.kind != "cox" and _denominator(model),
        "Baseline": model.spec.kind != "fine-gray" and model.profiled,
        "Weights": model.spec.weights and f"{model.spec.weights} (the totals above are unweighted)",
        "Variance": _variance(model),
        "Limits": style.limits,
    }
    if np.isfinite(llf) and model.spec.variance != "robust":
        items["Partial log-likelihood" if model.spec.kind == "cox" else "Log-likelihood"] = (
            f"{llf:,.2f} on {round(model.statistics.parameters, 1):,} df; AIC {aic:,.2f}, BIC {bic:,.2f}"
        )
    if np.isfinite(model.statistics.deviance):
        items["Deviance"] = (
            f"{max(model.statistics.deviance, 0):,.2f} on "
            f"{model.statistics.df_resid:,.{int(model.design.is_penalised)}f} df"
        )
    return [(name, value) for name, value in items.items() if isinstance(value, str) and value]


def _rate_note(models: Sequence[Model], effects: Sequence[Effect]) -> list[str]:
    variables = [variable for model in models for variable in model.design.variables]
    coded = any(variable.width or variable.contrast != "Treatment" for variable in variables)
    if all(model.ratio == "smr_ratio" for model in models):
        meaning = "An SMR is observed over expected events"
    else:
        pers = {model.denominator.per for model in models}
        meaning = "A rate is per unit of person-time" + " unless its heading says otherwise" * (pers != {1})
    return [f"{meaning}, {_AT_ZERO if coded else _AT_REFERENCE}."] * any(effect.is_rate for effect in effects)


def _cell(effect: Effect, style: Style) -> str:
    if effect.words:
        return effect.words
    if effect.as_is:
        return _numbers.interval(*effect.log, style.digits, ratio=False) + "*" * effect.tied
    text = _numbers.exponentiated(*effect.log, style.digits, ratio=not effect.is_rate)
    if np.isinf(effect.log[0]) and style.method == "wald":
        text += " (no Wald limits)"
    return text + "*" * effect.tied


def _rows(columns: Sequence[Mapping[tuple[str, str | None, int], str]]) -> list[Row]:
    """Each term under its heading, in the order in which the columns first mention it."""
    terms: dict[str, list[tuple[str, str | None, int]]] = {}
    for key in dict.fromkeys(key for column in columns for key in column):
        terms.setdefault(key[0], []).append(key)
    rows = []
    for term, keys in terms.items():
        for key in dict.fromkeys([(term, None, 0), *keys]):
            cells = (column.get(key, "") for column in columns)
            rows.append(Row((term if key[1] is None else key[1], *cells), nested=key[1] is not None))
    return rows


def _keyed(effects: Sequence[Effect], *, rate: bool) -> dict[tuple[str, str | None, int], Effect]:
    """The count keeps apart lines to which the user gave the same label."""
    keyed: dict[tuple[str, str | None, int], Effect] = {}
    for effect in effects:
        if effect.is_rate == rate:
            key = (effect.term, effect.level, 0)
            while key in keyed:
                key = (*key[:2], key[2] + 1)
            keyed[key] = effect
    return keyed


def _single_grid(model: Model, effects: list[Effect], style: Style, *, rate: bool, name: str = "") -> Grid:
    keyed = _keyed(effects, rate=rate)
    header = ["", f"{name or measure(model, rate=rate)} ({_numbers.level(style.alpha)} CI)"]
    columns = [{key: _cell(effect, style) for key, effect in keyed.items()}]
    if not rate:
        header.append("p" if style.method == "wald" else "Wald p")
        columns.append({key: _numbers.p_value(effect.p_value) for key, effect in keyed.items()})
    return Grid(tuple(header), tuple(_rows(columns)))


def side_by_side(
    models: Mapping[str, Model], effects: Mapping[str, list[Effect]], style: Style
) -> list[Block]:
    """The table for a paper: one column per fit. A baseline rate is shown only if it is all there is."""
    everything = [effect for part in effects.values() for effect in part]
    kinds = [False] * any(not e.is_rate for e in everything)
    kinds += [True] * any(e.is_rate and (e.level or e.words or style.terms or not kinds) for e in everything)
    grids = [_joint_grid(models, effects, style, rate=rate) for rate in kinds or [False]]
    sizes = [_sizes(model) for model in models.values()]
    totals = [
        Row((name, *(size.get(name, "") for size in sizes)))
        for name in ("People", "Rows", "Events", "Person-time")
        if any(name in size for size in sizes)
    ]
    grids[0] = Grid(grids[0].header, (*grids[0].rows, totals[0]._replace(ruled=True), *totals[1:]))
    notes = [f"In brackets: {style.limits} limits."]
    for name, model in models.items():
        details = [
            model.spec.formula,
            *([f"baseline {model.profiled}"] if model.profiled and model.spec.kind != "fine-gray" else []),
            *([f"cause {model.spec.cause}"] if model.spec.cause else []),
            *([f"weighted by {model.spec.weights}"] if model.spec.weights else []),
            *([f"variance {_variance(model)}"] if _variance(model) != "model-based" else []),
        ]
        notes.append(f"{name or 'Model'}: {'; '.join(details)}")
    notes += [note for name, m in models.items() for note in reading_notes(m, effects[name], style.terms)]
    notes += _rate_note(list(models.values()), everything) * (True in kinds)
    return [*grids, Notes(tuple(dict.fromkeys(notes)))]


def _joint_grid(
    models: Mapping[str, Model], effects: Mapping[str, list[Effect]], style: Style, *, rate: bool
) -> Grid:
    measures = {name: measure(model, rate=rate) for name, model in models.items()}
    interval = f"({_numbers.level(style.alpha)} CI)"
    if list(models) == [""]:
        header = ["", f"{measures['']} {interval}"]
    elif len(set(measures.values())) == 1:
        header = [f"{next(iter(measures.values()))} {interval}", *models]
    else:
        header = ["", *(f"{name}: {text.lower()}" for name, text in measures.items())]
    columns = [
        {key: _cell(e, style) for key, e in _keyed(effects[name], rate=rate).items()} for name in models
    ]
    return Grid(tuple(header), tuple(_rows(columns)))
