"""The groups of a random effect in new rows: left out, unknown, or too many to have had a column each."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few, name_rows, warn
from poissonrate.errors import DataError, UnavailableError
from poissonrate.estimation.smoothing._grouped_estimate import GroupedEstimate
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable
from poissonrate.formula.smooths._smooth import TYPICAL, labelled
from poissonrate.model._model import Model

MAX_NAMED = 2000


def with_typical_groups(
    models: Sequence[Model], frame: pd.DataFrame, given: Collection[str] = ()
) -> pd.DataFrame:
    """Fill in the columns that only name groups, unless they are here or `given` elsewhere."""
    grouping: list[str] = []
    needed = {*frame.columns, *given, *(scale for model in models for scale in model.scales)}
    for variable in (variable for model in models for variable in model.design.variables):
        slopes = variable.smooth.slopes if variable.smooth else ()
        groups = [part for part, slope in zip(variable.arguments, slopes, strict=False) if not slope]
        names = [name for part in groups if _passes_labels(part.node) for name in part.columns]
        grouping, needed = grouping + names, needed | {*variable.columns} - {*names}
    if not (absent := [name for name in dict.fromkeys(grouping) if name not in needed]):
        return frame
    warn(
        f"No {first_few(absent)} is given, so the result is for a typical group, whose random effect is 0. "
        f"That is not the average over groups. Give the group, or {TYPICAL!r} to say that this is meant."
    )
    return frame.assign(**dict.fromkeys(absent, TYPICAL))


def _passes_labels(node: Node) -> bool:
    wraps = node.kind == "call" and node.value in ("factor", "as.factor", "C") and len(node.args) == 1
    return node.kind == "name" or (wraps and _passes_labels(node.args[0]))


def unseen_level(variable: Variable, rows: pd.DataFrame) -> DataError | None:
    """Why a smooth has no value on these rows, if a level or group is the reason."""
    if not (smooth := variable.smooth):
        return None
    values, where = (
        [part.raw(rows.reset_index(drop=True)) for part in variable.arguments],
        name_rows(rows.index.unique()),
    )
    if smooth.levels and (new := [name for name in labelled(values[-1:])[1] if name not in smooth.levels]):
        return DataError(
            f"In {variable.label}, by= is {first_few(new)} in {where}, a level that the fit has not seen. "
            f"Its levels are {first_few(smooth.levels, 12)}."
        )
    groups, known = (
        [v for v, slope in zip(values, smooth.slopes, strict=False) if not slope],
        set(smooth.groups),
    )
    if groups and (
        new := [name for name in labelled(groups)[1] if name not in known and TYPICAL not in name]
    ):
        return DataError(
            f"{variable.label} has not seen the group {first_few(new)}, in {where}. Give {TYPICAL!r} for a "
            "group whose effect is 0."
        )
    gaps = [name for name in variable.columns if rows[name].isna().any()]
    return DataError(f"{variable.label} lacks {first_few(gaps)} in {where}.") if gaps else None


def naming_groups(model: Model, frame: pd.DataFrame) -> Model:
    """With a parameter for each eliminated group that these rows name, since curves know only parameters."""
    estimate = model.estimate
    if not isinstance(estimate, GroupedEstimate):
        return model
    variable = _eliminated(model)
    if any(name not in frame.columns for name in variable.columns):
        return model
    group, entry = variable.numbers(frame.reset_index(drop=True)).T
    if len(named := np.unique(group[entry > 0]).astype(np.int64)) > MAX_NAMED:
        raise UnavailableError(
            f"Curves can follow {MAX_NAMED:,} groups of {variable.label} at once, and these rows have "
            f"{len(named):,}. Take a sample of them, or give {TYPICAL!r} as the group."
        )
    return replace(model, estimate=estimate.naming(named)) if len(named) else model


def through_groups(model: Model) -> tuple[Floats | float, Floats | float]:
    """What eliminated groups add to the gradient of each person's expected events, and to their variance."""
    if not isinstance(estimate := model.estimate, GroupedEstimate):
        return 0.0, 0.0
    study, maximum = model.data("This")
    means = [
        maximum.family.means(maximum.parametrisation.condition(block), maximum.parameters)
        / np.exp(block.unit_offset)
        for block, _ in study.by_row(np.arange(study.length), 1)
    ]
    person, group = pd.factorize(study.subjects())[0], _eliminated(model).numbers(study.row_frame()[0])[:, 0]
    shape = study.size.subjects, len(estimate.groups.variances)
    shares = sparse.csr_array((np.concatenate(means), (person, group.astype(np.int64))), shape=shape)
    return shares @ estimate.groups.weights, shares.power(2) @ estimate.groups.variances


def _eliminated(model: Model) -> Variable:
    return next(v for v in model.design.variables if v.smooth and v.smooth.eliminated)
