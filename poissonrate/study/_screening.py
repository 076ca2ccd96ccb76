"""Which rows a formula can use, and which of them are alike."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.frames import numbered, numbers
from poissonrate._core.messages import first_few, name_rows
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.formula._design import Design, code_terms
from poissonrate.formula._terms import Formula
from poissonrate.formula._values import Value, as_factor, is_categorical, missing_rows, numeric
from poissonrate.formula._variables import Variable, settle
from poissonrate.study._blocks import Block, each
from poissonrate.study._options import Options

# So few rows are quicker to keep than to choose among.
FEW_ROWS = 200


def pattern_keys(
    variables: Iterable[Variable],
    frame: pd.DataFrame,
    scales: Collection[str],
    known: Mapping[str, Value] | None = None,
) -> dict[str, pd.Series]:
    """Series that are missing where a variable is, and that agree on rows where the variables all agree."""
    rows = numbered(frame)
    keys: dict[str, pd.Series] = {}
    for variable in variables:
        if any(name in scales for name in variable.columns):
            keys |= {name: rows[name] for name in variable.columns if name not in scales}
            continue
        found = variable.value(rows, known)
        if is_categorical(found.raw):
            keys[variable.label] = found.factor.values
            continue
        value = numeric(found.raw)
        infinite = np.isinf(np.asarray(value)).reshape(len(rows), -1 if len(rows) else 1).any(axis=1)
        if value.ndim == 2:
            stored = {name: rows[name] for name in variable.columns}
            infinite |= np.any([np.isinf(v) for v in stored.values() if v.dtype.kind == "f"], axis=0)
            keys |= {
                f"{n} in {variable.label}": pd.Series(pd.factorize(v)[0]).mask(missing_rows(value))
                for n, v in stored.items()
            }
        else:
            keys[variable.label] = value
        if infinite.any():
            raise DataError(
                f"{variable.label} is infinite in {name_rows(frame.index[infinite])}. Correct or remove them."
            )
    return keys


def find_missing(keys: Mapping[str, pd.Series], frame: pd.DataFrame, options: Options) -> tuple[Bools, str]:
    """One mask for covariates, weights and clusters, and the names of those that are missing."""
    gaps = {name: np.asarray(values.array.isna()) for name, values in keys.items()}
    gaps |= {name: frame[name].isna().to_numpy() for name in options.extra_columns}
    mask = np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *gaps.values()])
    return mask, first_few((name for name, gap in gaps.items() if gap.any()), 10)


def read_weights(frame: pd.DataFrame, options: Options) -> Floats:
    if options.weights is None:
        return np.ones(len(frame))
    weights = numbers(frame[options.weights], options.weights)
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise DataError(
            f"The weights are negative or infinite in {name_rows(frame.index[wrong])}. Correct them."
        )
    return weights


def settle_design(
    formula: Formula,
    variables: Sequence[Variable],
    blocks: Iterable[Block[pd.DataFrame]],
    scales: Collection[str],
    rows: int,
    engine: str,
    known: Mapping[str, Value] | None = None,
) -> Design:
    """Learn the factors' levels from the rows in use, and code the terms. `known` is that of a lone block."""
    examples = zip(variables, *each(blocks, partial(_examples, variables, scales)), strict=True)
    settled = [
        settle(
            variable,
            found[0] if len(found) == 1 else stack_frames([f[list(variable.columns)] for f in found]),
            rows,
            known,
        )
        for variable, *found in examples
    ]
    return code_terms(settled, formula.terms, formula.intercept, engine)


def _examples(
    variables: Sequence[Variable], scales: Collection[str], block: Block[pd.DataFrame]
) -> list[pd.DataFrame]:
    """For each variable, rows that show its kind and all its levels."""
    found = []
    for variable in variables:
        frame = block.cells if any(name in scales for name in variable.columns) else block.units
        if len(frame) > FEW_ROWS:
            frame = frame[list(variable.columns)]
            rows: Ints = np.arange(2)
            if is_categorical(variable.raw(frame.iloc[:2])):
                rows = find_patterns([as_factor(variable.raw(frame)).values], len(frame))[1]
            frame = frame.iloc[rows].reset_index(drop=True)
        found.append(frame)
    return found


_WHO = "p|pt|pat|patient|person|u?sub|u?subj|subject|part|participant|ind|individual|study|case|lex|e"
_ID = rf"(({_WHO})[._ ]?)?id|({_WHO}|id)[._ ]?(no|nr|num|number)|patient|person|subject|l[oö]pnr"


def id_columns(columns: Collection[str]) -> list[str]:
    """The columns that are named as identifiers are, those of people first."""
    found = (name for form in (_ID, r".*[._]id") for name in columns if re.fullmatch(form, str(name), re.I))
    return list(dict.fromkeys(found))
