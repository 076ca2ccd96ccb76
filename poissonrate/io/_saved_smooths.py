"""What a saved fit holds of its smooths, beside their bases, which are in their expressions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation.smoothing._grouped_estimate import GroupedEstimate, Groups
from poissonrate.io._saved_arrays import decode_array, encode_array
from poissonrate.model._model import Model
from poissonrate.model.smooths._summary import SmoothFacts, pieces_of


def encode_groups(estimate: Estimate) -> dict[str, Any]:
    if not isinstance(estimate, GroupedEstimate):
        return {}
    arrays = {"group_weights": estimate.groups.weights, "group_variances": estimate.groups.variances}
    return {name: encode_array(array) for name, array in arrays.items()}


def with_smooths(model: Model, saved: Mapping[str, Any]) -> Model:
    facts, estimate = tuple(SmoothFacts(**fact) for fact in saved["smooths"]), model.estimate
    pieces = list(pieces_of(model.design))
    if len(pieces) != len(facts) or any(t.width != s.size * len(s.pieces) for t, s, _, _ in pieces):
        raise ValueError("the smooths do not match the terms")
    for term, smooth, _, _ in pieces:
        if smooth.eliminated:
            weights, variances = (
                decode_array(saved["estimate"][f"group_{n}"]) for n in ("weights", "variances")
            )
            if (*weights.shape, *variances.shape) != (
                len(smooth.groups),
                len(estimate.point),
                len(smooth.groups),
            ):
                raise ValueError("the groups do not match the terms")
            groups = Groups(model.design.positions[term][0], weights, variances)
            estimate = GroupedEstimate(**vars(estimate), groups=groups)
    return replace(model, estimate=estimate, smooths=facts)
