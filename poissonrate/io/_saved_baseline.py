"""What a saved fit holds of a baseline that is profiled out."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from poissonrate.estimation._estimate import Linear
from poissonrate.estimation.profiled._influence import SetRates
from poissonrate.io._saved_arrays import decode_array, encode_array
from poissonrate.io._saved_format import (
    decode,
    decode_model,
    decode_variable,
    encode,
    encode_model,
    encode_variable,
)
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.profiled._absorbed import AbsorbedFit, AbsorbedModel
from poissonrate.model.profiled._baseline import Baseline
from poissonrate.model.profiled._cox import CoxFit, CoxModel
from poissonrate.model.profiled._subdistribution import BandedModel

_CENTRE = ("free", "excess", "size")


def encode_baseline(model: Model) -> dict[str, Any]:
    """The keys to add to the document."""
    if isinstance(model, AbsorbedModel):
        return {"absorbed": model.column}
    if isinstance(model, BandedModel):
        return {"on_risk_sets": encode_model(model.on_risk_sets) | encode_baseline(model.on_risk_sets)}
    if not isinstance(model, CoxModel):
        return {}
    baseline, rates = model.baseline, model.baseline.rates
    arrays = {name: getattr(baseline, name) for name in ("ends", "stratum", "time")}
    arrays |= {"log_rate": rates.log_rate, "variance": rates.variance}
    arrays |= {name: getattr(rates.centre, name) for name in _CENTRE}
    about: dict[str, Any] = {"ties": model.ties, "labels": baseline.labels}
    about["inflation"] = baseline.inflation
    saved = encode(about | {"strata": list(map(encode_variable, baseline.strata))})
    return {"baseline": saved | {k: encode_array(a) for k, a in arrays.items()}}


def decode_fit(model: Model, document: Mapping[str, Any], namespace: Mapping[str, Any] | None) -> RateFit:
    """The fit whose coefficients are those of `model`."""
    if "absorbed" in document:
        return AbsorbedFit(AbsorbedModel(**_fields(model), column=str(document["absorbed"])))
    if "on_risk_sets" in document:
        saved = document["on_risk_sets"]
        inner = _with_baseline(decode_model(saved, namespace), saved["baseline"], namespace)
        if len(model.estimate.point) != len(inner.estimate.point) + len(inner.baseline.time):
            raise ValueError("the risk sets do not match the bands")
        return RateFit(BandedModel.of(model, inner))
    if model.spec.kind != "cox":
        return RateFit(model)
    return CoxFit(_with_baseline(model, document["baseline"], namespace))


def _fields(model: Model) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in fields(Model)}


def _with_baseline(model: Model, saved: Mapping[str, Any], namespace: Mapping[str, Any] | None) -> CoxModel:
    estimate = model.estimate
    ends, stratum, time, log_rate, variance, *centre = (
        decode_array(saved[name]) for name in ("ends", "stratum", "time", "log_rate", "variance", *_CENTRE)
    )
    sets, excess = len(time), len(estimate.aliased) - len(estimate.point)
    shapes = [array.shape for array in (ends, stratum, log_rate, variance, *centre)]
    if shapes != [
        (len(saved["labels"]),),
        *[(sets,)] * 3,
        (sets, len(estimate.point)),
        *[(sets, excess)] * 2,
    ]:
        raise ValueError("the baseline does not match the estimates")
    baseline = Baseline(
        tuple(decode_variable(variable, namespace) for variable in decode(saved["strata"])),
        tuple(map(tuple, saved["labels"])),
        ends,
        stratum.astype(np.int64),
        time,
        SetRates(log_rate, variance, Linear(*centre)),
        float(saved["inflation"]),
    )
    return CoxModel(**_fields(model), saved=(baseline, str(saved["ties"])))
