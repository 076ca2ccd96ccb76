"""The present format of a saved fit: a model as plain JSON values, and back.

Users' files depend on every name here, those of `Specification`, `Statistics` and of the transforms' states
included. A change needs a new format number and a migration from this one.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import as_breaks
from poissonrate._core.messages import first_few
from poissonrate._core.notes import remark
from poissonrate.errors import DataError, FormulaError
from poissonrate.estimation._estimate import Estimate
from poissonrate.followup.history._step import Clock
from poissonrate.formula._design import MAX_COEFFICIENTS, Design, Term
from poissonrate.formula._engines import CONTRASTS, ENGINES
from poissonrate.formula._evaluate import is_foreign
from poissonrate.formula._freeze import look_up
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable
from poissonrate.io._saved_arrays import decode_array, encode_array
from poissonrate.io._saved_smooths import encode_groups, with_smooths
from poissonrate.model._model import Model, Specification
from poissonrate.model._statistics import Statistics
from poissonrate.model.forms._form import Form
from poissonrate.reference._lookup import Reference
from poissonrate.study._denominator import Denominator
from poissonrate.study._study import Scale

_KINDS = ("constant", "name", "operator", "call", "transform", "method", "index", "smooth")
_CODING = ("contrast", "base", "logical", "width", "moved_from", "ordered")
_DENOMINATOR = ("logged", "kind", "per", "unit", "days")
_ARRAYS = ("to_coefficients", "aliasing", "cone", "point", "covariance")


def encode(value: Any) -> Any:
    """JSON has no infinity, NaN or date, so they become objects of one key."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$number": str(value)}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, pd.Interval):
        return str(value)
    raise DataError(
        f"The formula uses a {type(value).__name__}, which cannot be saved as JSON. Compute that term as a "
        "column, or pickle the fit."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        return float(value["$number"]) if "$number" in value else {k: decode(v) for k, v in value.items()}
    return value


def encode_node(node: Node) -> dict[str, Any]:
    arguments = {"args": [encode_node(arg) for arg in node.args], "keys": node.keys} if node.args else {}
    return {"kind": node.kind, "value": node.value, **arguments}


def decode_node(saved: Mapping[str, Any]) -> Node:
    if saved["kind"] not in _KINDS:
        raise ValueError(f"unknown kind of expression {saved['kind']!r}")
    args = tuple(map(decode_node, saved.get("args", ())))
    return Node(saved["kind"], saved["value"], args, tuple(saved.get("keys", ())))


def encode_variable(variable: Variable) -> dict[str, Any]:
    saved = {"label": variable.label, "expression": encode_node(variable.node), "levels": variable.levels}
    return saved | {name: getattr(variable, name) for name in _CODING}


def decode_variable(saved: Mapping[str, Any], namespace: Mapping[str, Any] | None) -> Variable:
    node = decode_node(saved["expression"])
    foreign = [part for part in node.walk() if is_foreign(part)]
    if foreign and namespace is None:
        raise FormulaError(
            f"The saved term {saved['label']} runs code that is not poissonrate's own "
            f"({first_few(part.value or '[]' for part in foreign)}). If you trust the file, use "
            "load(path, trusted=True)."
        )
    functions = {part.value: look_up(part.value, namespace or {}) for part in foreign if part.kind == "call"}
    if absent := [name for name, function in functions.items() if not callable(function)]:
        raise FormulaError(
            f"The saved term {saved['label']} calls {absent[0]}. Define or import it before load()."
        )
    if saved["contrast"] not in CONTRASTS or not 0 <= saved["width"] <= MAX_COEFFICIENTS:
        raise ValueError(f"the coding of {saved['label']} is unknown")
    levels = None if saved["levels"] is None else tuple(saved["levels"])
    return Variable(saved["label"], node, functions, levels, **{name: saved[name] for name in _CODING})


def encode_model(model: Model) -> dict[str, Any]:
    design, estimate, reference = model.design, model.estimate, model.form.reference
    saved: dict[str, Any] = encode(
        {
            "facts": asdict(model.spec)
            | asdict(model.statistics)
            | {"notes": [note.text(labels=False) for note in model.notes]},
            "fingerprint": model.fingerprint,
            "coefficients": dict(zip(design.names, estimate.values(estimate.coefficients()), strict=True)),
            "variables": [encode_variable(variable) for variable in design.variables],
            "terms": [
                {"variables": [design.variables.index(v) for v in term.variables], "full": term.full}
                for term in design.terms
            ],
            "person_time": {
                "variables": [encode_variable(v) for v in model.denominator.variables],
                **{name: getattr(model.denominator, name) for name in _DENOMINATOR},
            },
            "held": model.held,
            "smooths": [asdict(fact) for fact in model.smooths],
            "form": vars(model.form) | {"reference": reference and reference.to_plain()},
            "scales": {name: asdict(scale) for name, scale in model.scales.items()},
        }
    )
    saved["estimate"] = {name: encode_array(getattr(estimate, name)) for name in _ARRAYS}
    saved["estimate"] |= encode_groups(estimate)
    saved["estimate"]["on_edge"] = estimate.on_edge
    saved["estimate"]["aliased"] = estimate.aliased.tolist()
    return saved


def _decode_estimate(saved: Mapping[str, Any], coefficients: int) -> Estimate:
    arrays = {name: decode_array(saved[name]) for name in _ARRAYS}
    estimate = Estimate(
        aliased=np.array(saved["aliased"], dtype=bool), on_edge=bool(saved.get("on_edge")), **arrays
    )
    aliased, (free,) = int(estimate.aliased.sum()), estimate.point.shape
    shapes = [
        estimate.aliased.shape,
        *(arrays[name].shape for name in ("to_coefficients", "aliasing", "covariance")),
    ]
    wanted = [(coefficients,), (coefficients, coefficients - aliased), (coefficients, aliased), (free, free)]
    if shapes != wanted or estimate.cone.shape[1] != estimate.boundary:
        raise ValueError("the estimates do not match the terms")
    return estimate


def _decode_form(saved: Mapping[str, Any]) -> Form:
    form = Form(**saved)
    return replace(
        form,
        err=tuple(form.err),
        reference=saved.get("reference") and Reference.from_plain(saved["reference"]),
    )


def decode_model(document: Mapping[str, Any], namespace: Mapping[str, Any] | None) -> Model:
    """Without a `namespace`, only the package's own functions are allowed."""
    saved = {key: value if key == "estimate" else decode(value) for key, value in document.items()}
    facts = saved["facts"] | {"raw_columns": tuple(saved["facts"]["raw_columns"])}
    spec = Specification(**{field.name: facts[field.name] for field in fields(Specification)})
    statistics = Statistics(**{field.name: facts[field.name] for field in fields(Statistics)})
    if spec.engine not in ENGINES:
        raise ValueError(f"unknown engine {spec.engine!r}")
    variables = [decode_variable(variable, namespace) for variable in saved["variables"]]
    design = Design(
        tuple(
            Term(tuple(variables[k] for k in term["variables"]), tuple(term["full"]), spec.engine)
            for term in saved["terms"]
        )
    )
    estimate = _decode_estimate(saved["estimate"], sum(term.width for term in design.terms))
    shown = [saved["coefficients"][name] for name in design.names]
    if not np.allclose(estimate.values(estimate.coefficients()), shown, rtol=1e-6, atol=1e-9, equal_nan=True):
        raise ValueError("the coefficients shown differ from the estimates")
    model = Model(
        spec,
        statistics,
        tuple(map(remark, facts["notes"])),
        design,
        estimate,
        {n: _scale(s) for n, s in saved["scales"].items()},
        Denominator(
            tuple(decode_variable(variable, namespace) for variable in saved["person_time"]["variables"]),
            **{name: saved["person_time"][name] for name in _DENOMINATOR},
        ),
        tuple(saved["held"]),
        saved_digest=str(saved["fingerprint"]),
        form=_decode_form(saved["form"]),
    )
    return with_smooths(model, saved)


def _scale(saved: dict[str, Any]) -> Scale:
    clock = Clock(**saved["clock"]) if saved.get("clock") else None
    return replace(Scale(**saved), breaks=as_breaks(saved["breaks"]), clock=clock)
