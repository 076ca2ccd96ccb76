"""Bringing a saved fit of an earlier format up to the present one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from poissonrate.formula import _format_1
from poissonrate.formula._variables import Variable
from poissonrate.io._saved_format import decode, decode_node, encode, encode_node
from poissonrate.study._offsets import classify, factorise, split_constants, turns_days_to_years


def from_format_1(document: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 did not say what the denominator is, but its expressions and totals show it."""
    facts, given = decode(document["facts"]), decode(document["person_time"])
    given["variables"] = list(map(_with_old_meanings, given["variables"]))
    variables = [Variable(v["label"], decode_node(v["expression"]), {}) for v in given["variables"]]
    factors, constants = factorise(variables, given["logged"])
    change, per = split_constants(constants)
    if document["scales"] and [name for v in variables for name in v.columns] == ["person_time"]:
        change, per = 1.0, per / change
    kind = classify(factors, given["logged"], per, facts["events"] / facts["person_time"])
    # Its fits counted durations in days.
    meaning = {
        "kind": kind,
        "per": per,
        "unit": "years" if turns_days_to_years(change) else None,
        "days": 1.0,
    }
    facts["person_time"] *= np.nan if kind == "expected" else per
    return {
        **document,
        "facts": encode(facts),
        "person_time": encode(given | meaning),
        "held": [],
        "smooths": [],
        "form": {},
        "variables": encode(list(map(_with_old_meanings, decode(document["variables"])))),
    }


def _with_old_meanings(variable: Mapping[str, Any]) -> dict[str, Any]:
    """Some steps of an expression now have R's meaning, but the estimates rest on the old one."""
    return {
        **variable,
        "expression": encode_node(_format_1.from_format_1(decode_node(variable["expression"]))),
    }
