"""Building a smooth's basis from the rows in use."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate.errors import DataError, FormulaError
from poissonrate.formula._terms import RANDOM_INTERCEPT, Formula
from poissonrate.formula._values import as_factor, is_categorical, is_logical
from poissonrate.formula._variables import Variable
from poissonrate.formula.smooths._margins import BASES, Margin
from poissonrate.formula.smooths._smooth import Smooth, labelled, row_products

# Each call goes through the rows again, in parts, with the weight of each in the term's centring.
Passes: TypeAlias = Callable[[], Iterable[tuple[pd.DataFrame, Floats]]]


def check_terms(formula: Formula, variables: Sequence[Variable]) -> None:
    for term in formula.terms:
        for k in term if len(term) > 1 else ():
            if variables[k].smooth:
                message = "A smooth cannot enter an interaction. Write s(x, by=z), or ti(x, z)."
                raise formula.fault(formula.variables[k], message)
    curves = [(v, v.smooth) for v in (variables[t[0]] for t in formula.terms) if v.smooth]
    for (a, first), (b, second) in combinations([(v, s) for v, s in curves if not s.is_random], 2):
        one, other = a.node.args[: len(first.bs)], b.node.args[: len(second.bs)]
        if a.node.args[len(one) : -1] != b.node.args[len(other) : -1]:
            continue
        shared = sum(node in other for node in one)
        if shared and all(s.kind != "ti" or shared == len(s.bs) for s in (first, second)):
            raise FormulaError(
                f"{a.label} and {b.label} both hold the effect of one covariate, so they cannot be told "
                "apart. Keep one, or write main effects and an interaction: s(x) + s(z) + ti(x, z)."
            )


def learn_smooth(variable: Variable, passes: Passes, written: str) -> Variable:
    """`written` is the name of the call in the formula."""
    smooth = variable.smooth
    if smooth is None or smooth.size:
        return variable
    arguments = variable.arguments
    centred = not smooth.has_by
    if smooth.has_by:
        by = arguments[-1].raw(_examples(arguments[-1:], passes))
        if is_categorical(by) and not is_logical(by):
            ordered = bool(as_factor(by).values.cat.ordered)
            smooth, centred = replace(smooth, levels=labelled([by])[1], skipped=int(ordered)), True
        else:
            centred = by.nunique() == 1
    if not smooth.pieces:
        raise DataError(
            f"In {variable.label}, by= has only its reference level in the rows used. Leave it out."
        )
    own = arguments[: len(smooth.bs)]
    if smooth.is_random:
        smooth = _learn_groups(smooth, own, passes, written == RANDOM_INTERCEPT)
    else:
        smooth = _learn_splines(smooth, own, passes, centred)
    return replace(variable, node=smooth.within(variable.node))


def _examples(arguments: Sequence[Variable], passes: Passes) -> pd.DataFrame:
    """Rows that show every value of the arguments."""
    names = list(dict.fromkeys(name for argument in arguments for name in argument.columns))
    return pd.concat([frame[names].drop_duplicates() for frame, _ in passes()], ignore_index=True)


def _learn_groups(smooth: Smooth, arguments: Sequence[Variable], passes: Passes, all_groups: bool) -> Smooth:
    rows, label = _examples(arguments, passes), arguments[0].label
    values = [argument.raw(rows) for argument in arguments]
    slopes = [not (all_groups or len(values) == 1 or is_categorical(value)) for value in values]
    if all(slopes) or (not all_groups and len(values) == 1 and _fractional(values[0])):
        raise DataError(
            f"{label} needs groups, and has only numbers. Write factor() around the groups' column."
        )
    groups = list(
        dict.fromkeys(labelled([v for v, slope in zip(values, slopes, strict=True) if not slope])[1])
    )
    if len(groups) < 2:
        raise DataError(f"{label} has a single group in the rows used, which shows no spread. Leave it out.")
    return replace(smooth, size=len(groups), groups=groups, slopes=slopes, penalties=[[1.0] * len(groups)])


def _fractional(value: Any) -> bool:
    return not is_categorical(value) and value.dtype.kind == "f" and bool((value % 1 != 0).any())


def _distinct(argument: Variable, passes: Passes) -> tuple[Floats, Floats]:
    """The values, and the weight of each. Those that differ by rounding error alone are one."""
    parts = []
    for frame, weights in passes():
        if is_categorical(argument.raw(frame.iloc[:2])):
            raise DataError(
                f"{argument.label} needs numbers, but {argument.columns[0]!r} gives a factor or text. "
                'Convert it with pd.to_numeric; or give groups as by=, or with bs="re".'
            )
        x = argument.numbers(frame)
        usable = np.isfinite(x) & (weights > 0)
        parts.append(pd.Series(weights[usable]).groupby(x[usable], sort=False).sum())
    totals = pd.concat(parts).groupby(level=0).sum()
    values = totals.index.to_numpy()
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-13 * np.abs(values).max(initial=0))
    if len(starts) < 2:
        raise DataError(
            f"{argument.label} needs {argument.columns[0]!r} to vary, and it has one value at most in the "
            "rows used. Leave the term out, or split a time scale into more bands."
        )
    return values[starts], np.add.reduceat(totals.to_numpy(), starts)


def _margin(smooth: Smooth, at: int, argument: Variable, passes: Passes) -> tuple[Margin, Floats]:
    """In the columns in which mgcv weighs the penalty; and the covariate's distinct values."""
    (values, weights), basis = _distinct(argument, passes), smooth.bs[at]
    knots = None if smooth.knots is None else np.array(smooth.knots)
    if knots is not None and basis != "cr" and (values[0] < knots[0] or values[-1] > knots[-1]):
        raise DataError(
            f"In {argument.label}, the values run from {values[0]:g} to {values[-1]:g}, beyond the outer "
            "knots. Widen those; or for a cycle take the remainder, as in s(period %% 1, ...)."
        )
    build, least = BASES[basis]
    k = smooth.k[at] if basis == "ps" or knots is not None else min(smooth.k[at], len(values))
    margin = build(values, weights, max(k, least) if basis == "cc" else k, knots)
    if smooth.kind == "ti":
        mean = weights @ margin.spline(values)
        margin = margin.changed(np.linalg.qr(mean[:, None], mode="complete")[0][:, 1:])
        margin = replace(margin, unpenalised=margin.unpenalised - 1)
    if smooth.kind != "s" and basis in ("tp", "ps") and len(margin.penalty) > 1:
        # A tensor's penalties add up over the other margin's coefficients, which must so be values.
        even = np.linspace(values[0], values[-1], len(margin.penalty))
        margin = margin.changed(np.linalg.pinv(margin.spline(even)))
    return margin, values


def _diagonal(margin: Margin, has_constant: bool) -> tuple[Margin, Floats]:
    """Rotated to the eigenvectors of the penalty, the constant first; and their eigenvalues."""
    size, first = len(margin.penalty), int(has_constant)
    turn = np.eye(size)
    if has_constant:
        spline = margin.spline
        constant = np.linalg.lstsq(spline.coefficients, np.ones(len(spline.coefficients)), rcond=None)[0]
        turn = np.linalg.qr(constant[:, None], mode="complete")[0]
    sizes, vectors = np.linalg.eigh(turn[:, first:].T @ margin.penalty @ turn[:, first:])
    turn[:, first:] = turn[:, first:] @ vectors
    # The signs are otherwise left to the library, and the coefficients would differ between machines.
    shapes = margin.spline.coefficients @ turn
    turn *= np.where(np.exp(np.linspace(0, 3, len(shapes))) @ shapes < 0, -1, 1)
    sizes = np.concatenate([np.zeros(first), sizes.clip(1e-15 * sizes.max())])
    sizes[: margin.unpenalised] = 0
    return margin.changed(turn), sizes


def _learn_splines(smooth: Smooth, arguments: Sequence[Variable], passes: Passes, centred: bool) -> Smooth:
    given, values = zip(*(_margin(smooth, *each, passes) for each in enumerate(arguments)), strict=True)
    turned, sizes = zip(*(_diagonal(margin, smooth.kind != "ti") for margin in given), strict=True)
    smooth, outline = replace(smooth, ranges=[[float(x[0]), float(x[-1])] for x in values]), []
    sums, total, widest = np.zeros(int(np.prod([len(s) for s in sizes]))), 0.0, 0.0
    for frame, weights in passes():
        covariates = np.array([argument.numbers(frame) for argument in arguments])
        usable = np.isfinite(covariates).all(axis=0) & (weights > 0)
        covariates, weights = covariates[:, usable], weights[usable]
        if len(arguments) == 2:
            outline.append(smooth.reach(list(covariates)).max(axis=0, initial=-2))
        rows = [np.abs(margin.spline(x)).sum(axis=1) for margin, x in zip(given, covariates, strict=True)]
        widest, total = max(widest, np.prod(rows, axis=0).max(initial=0)), total + weights.sum()
        sums += weights @ reduce(row_products, (m.spline(x) for m, x in zip(turned, covariates, strict=True)))
    first, penalties = int(centred and smooth.kind != "ti"), []
    for at, margin in enumerate(given):
        # This scale gives sp the meaning that it has in mgcv.
        scale = widest**2 / (np.linalg.norm(margin.penalty, 1) or 1)
        parts = [size * scale if k == at else np.ones(len(size)) for k, size in enumerate(sizes)]
        penalties.append(reduce(np.kron, parts)[first:].tolist())
    return replace(
        smooth,
        size=len(sums) - first,
        splines=[
            {"form": s.form, "knots": s.knots.tolist(), "coefficients": s.coefficients.tolist()}
            for s in (margin.spline for margin in turned)
        ],
        sizes=[len(s) + (smooth.kind == "ti") + (bs == "cc") for s, bs in zip(sizes, smooth.bs, strict=True)],
        distinct=list(map(len, values)),
        outline=np.max(outline, axis=0).round(2).tolist() if outline else [],
        centre=(sums[1:] / total).tolist() if first else None,
        penalties=penalties,
    )
