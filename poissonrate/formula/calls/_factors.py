"""Making factors, and ordering, merging and coding their levels.

A level that is named by its position can be told only once all the levels are known: see `_references`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.formula._engines import CONTRASTS
from poissonrate.formula._values import (
    Factor,
    Function,
    as_factor,
    has_rows,
    is_na,
    labels_of,
    level_label,
    r_label,
)
from poissonrate.formula.calls._vectors import MAX_SEQUENCE, combine, single

# R's names for the codings, without "contr.". SAS takes the last level as the reference.
CODINGS = {name.lower(): name for name in CONTRASTS} | {"SAS": "SAS"}


def declared_levels(factor: Factor) -> dict[str, Any]:
    """The levels that R would count, by label, before `first` is moved."""
    values = factor.values.cat.remove_unused_categories() if factor.trimmed else factor.values
    return {level_label(level): level for level in values.cat.categories}


def is_position(reference: Any, count: int) -> bool:
    return not isinstance(reference, bool | str) and reference in range(1, count + 1)


def _first_label(factor: Factor) -> Any:
    if factor.first is None:
        return None
    levels = list(declared_levels(factor))
    return levels[int(factor.first) - 1] if is_position(factor.first, len(levels)) else factor.first


def level_order(factor: Factor) -> dict[str, Any]:
    """The same after it is moved."""
    levels, first = declared_levels(factor), _first_label(factor)
    if first is None:
        return levels
    return dict(sorted(levels.items(), key=lambda item: level_label(first) not in _spellings(item[1])))


def _spellings(level: Any) -> set[str]:
    return {level_label(level), r_label(level)}


def _recode(factor: Factor, names: Sequence[Any], levels: Sequence[Any], ordered: bool) -> pd.Series:
    """Give each category, and last the missing value, its new name, which is None to make it missing."""
    unique = list(dict.fromkeys(levels))
    place = {level: at for at, level in enumerate(unique)}
    codes = np.array([place.get(name, -1) for name in names])[factor.values.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, unique, ordered), index=factor.values.index)


def _arranged(factor: Factor) -> pd.Series:
    """The values, with categories in `level_order`."""
    levels = level_order(factor)
    names = [levels.get(level_label(level)) for level in factor.values.cat.categories]
    return _recode(factor, [*names, None], list(levels.values()), bool(factor.values.cat.ordered))


def _check_known(factor: Factor, known: Sequence[str]) -> None:
    present = factor.values.cat.remove_unused_categories().cat.categories
    if unseen := [level for level in map(level_label, present) if level not in known]:
        raise DataError(
            f"The levels were counted as {first_few(known, 12)}, but {first_few(unseen)} occurs too. On "
            "follow-up they are learnt from the events, so list them all with factor(x, levels=c(...))."
        )


def make_factor(
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = np.nan,
    ordered: Any = None,
    *,
    known: Any = None,
) -> Factor:
    """R's factor. `known` stands in for `levels` where `labels` came without them."""
    old, excluded = as_factor(x), [] if exclude is None else combine(exclude)
    ranked = old.ranked if ordered is None else bool(ordered)
    contrast = "Poly" if ordered or (ranked and old.contrast == "Poly") else "Treatment"
    barred = {level_label(value) for value in excluded if not is_na(value)}
    keeps_missing = not any(map(is_na, excluded))
    if levels is None and known is None:
        if labels is not None:
            raise ValueError("give levels= with labels=, so that each label has its level")
        if not barred and not keeps_missing:
            return Factor(old.values, _first_label(old), contrast, ranked=ranked, trimmed=True)
        kept = [level for level in level_order(old).values() if barred.isdisjoint(_spellings(level))]
        kept = [*map(level_label, kept), *[np.nan] * keeps_missing]
        values = _relabel(old, kept, None, declared=bool(old.values.cat.ordered))
        return Factor(values, contrast=contrast, ranked=ranked, trimmed=True)
    if known is not None:
        _check_known(old, [*known, *barred])
    listed = combine(levels) if known is None else known
    kept = [v for v in listed if (keeps_missing if is_na(v) else barred.isdisjoint(_spellings(v)))]
    return Factor(_relabel(old, kept, labels, declared=True), contrast=contrast, ranked=ranked)


def _relabel(factor: Factor, levels: list[Any], labels: Any, declared: bool) -> pd.Series:
    """Keep these levels, of which NA is the missing value, in this order and under these labels."""
    names = levels if labels is None else combine(labels)
    if len(names) == 1 and len(levels) > 1:
        names = [f"{level_label(names[0])}{k + 1}" for k in range(len(levels))]
    if len(names) != len(levels):
        raise ValueError(f"there are {len(levels)} levels but {len(names)} labels; give levels= to match")
    names = ["NA" if is_na(name) else level_label(name) for name in names]
    renamed: dict[str | None, str] = {}
    for level, name in reversed(list(zip(levels, names, strict=True))):
        renamed |= dict.fromkeys([None] if is_na(level) else _spellings(level), name)
    found = [renamed.get(level_label(v), renamed.get(r_label(v))) for v in factor.values.cat.categories]
    return _recode(factor, [*found, renamed.get(None)], names, declared)


def make_ordered(
    x: Any, levels: Any = None, labels: Any = None, exclude: Any = np.nan, *, known: Any = None
) -> Factor:
    return make_factor(x, levels, labels, exclude, True, known=known)


def keep_factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: Any = None, *, known: Any = None
) -> Factor:
    """as.factor, which leaves a factor as it is."""
    if levels is None and labels is None and ordered is None:
        return replace(as_factor(x), text=False)
    return make_factor(x, levels, labels, ordered=ordered, known=known)


def relevel(x: Any, ref: Any) -> Factor:
    old = as_factor(x)
    if has_rows(ref) or isinstance(single(ref), list):
        raise TypeError("ref is one level; Relevel() moves several")
    values = old.values if old.first is None else _arranged(old)
    contrast = "Poly" if old.ranked and old.contrast == "Poly" else "Treatment"
    return Factor(values, single(ref), contrast, trimmed=old.trimmed)


def regroup(x: Any, groups: list[Any], first: Any, known: Any = None) -> Factor:
    """Epi's Relevel, once frozen: `groups` pairs each new label with the old ones that it takes in."""
    old = as_factor(x)
    if known is not None:
        _check_known(old, known)
    renamed = {member: name for name, members in groups for member in members}
    order, moved = list(level_order(old)), [name for name, _ in groups]
    rest = [level for level in order if level not in renamed]
    if first is None:
        levels = [renamed.get(level, level) for level in order]
    else:
        levels = [*moved, *rest] if first else [*rest, *moved]
    names = [renamed.get(label, label) for label in map(level_label, old.values.cat.categories)]
    contrast = "Poly" if old.ranked and old.contrast == "Poly" else "Treatment"
    values = _recode(old, [*names, None], levels, old.ranked)
    return Factor(values, contrast=contrast, ranked=old.ranked)


def coded(
    x: Any,
    contrasts: Any = None,
    levels: Any = None,
    *,
    contrast: Any = None,
    base: Any = None,
) -> Factor:
    """C(), as R, formulaic and patsy write it."""
    if isinstance(levels, int | float):
        raise ValueError("levels lists the levels; fewer contrasts than R's default cannot be asked for")
    factor = keep_factor(x, levels)
    default = "Poly" if factor.ranked and factor.contrast == "Poly" else "Treatment"
    coding = contrasts or contrast or {"contrast": default}
    if isinstance(coding, str):
        coding = {"contrast": CODINGS.get(coding.removeprefix("contr."))}
    if not isinstance(coding, dict) or coding.get("contrast") not in CODINGS.values():
        raise ValueError(f"the contrasts must be one of {', '.join(CONTRASTS)}")
    if base is not None:
        if coding != {"contrast": "Treatment"}:
            raise ValueError("base= goes with plain treatment contrasts: C(x, contr.treatment, base=2)")
        coding = {"contrast": "Treatment", "base": base, "size": "any"}
    return replace(factor, contrast=coding["contrast"], base=coding.get("base"), size=coding.get("size"))


def treatment(reference: Any = None, base: Any = None) -> dict[str, Any]:
    """patsy's Treatment, whose argument is a label."""
    return {"contrast": "Treatment", "base": base if reference is None else reference}


def r_treatment(n: Any = None, base: Any = None, *, reference: Any = None) -> dict[str, Any]:
    """R's contr.treatment(n, base), where both count levels; formulaic's takes a label alone."""
    if n is None or isinstance(n, str | bool):
        return treatment(reference if n is None else n, base)
    return {"contrast": "Treatment", "base": base, "size": len(n) if isinstance(n, list) else n}


def coding(name: str) -> Function:
    return lambda n=None: {"contrast": name, "size": len(n) if isinstance(n, list) else n}


def interaction(*parts: Any, drop: bool = False, sep: str = ".", lex_order: bool = False) -> Factor:
    """The first factor varies fastest, or with `lex.order` the last."""
    factors = [_arranged(as_factor(part)) for part in parts]
    labels = [labels_of(factor) for factor in factors]
    joined = labels[0].str.cat(labels[1:], sep=sep) if len(labels) > 1 else labels[0]
    step = 1 if lex_order else -1
    if drop or math.prod(len(factor.cat.categories) for factor in factors) > MAX_SEQUENCE:
        order = np.lexsort([factor.cat.codes for factor in factors[::-step]])
        levels = list(joined.iloc[order].dropna().unique())
    else:
        every = product(*(map(level_label, factor.cat.categories) for factor in factors[::step]))
        levels = list(dict.fromkeys(sep.join(names[::step]) for names in every))
    return Factor(joined.astype(pd.CategoricalDtype(levels)))
