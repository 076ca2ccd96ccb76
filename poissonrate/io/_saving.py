"""Fits as versioned JSON files, which hold no row of the data. docs/saving.md gives the format."""

import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from poissonrate._core.memory import check_file_size
from poissonrate._version import __version__
from poissonrate.errors import DataError, FormulaError
from poissonrate.formula._freeze import caller_namespace
from poissonrate.io._migration import from_format_1
from poissonrate.io._saved_arrays import decode_array, encode_array
from poissonrate.io._saved_baseline import decode_fit, encode_baseline
from poissonrate.io._saved_format import decode_model, encode_model
from poissonrate.io._writing import write_atomically
from poissonrate.model._causes import CauseFits
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.transitions._fits import TransitionFits

KIND = "poissonrate fit"
CAUSES_KIND = "poissonrate fits by cause"
TRANSITIONS_KIND = "poissonrate fits by transition"
VERSION = 2

Saved: TypeAlias = RateFit | CauseFits | TransitionFits


def save(model: Model, path: str | os.PathLike[str]) -> None:
    _write(KIND, _encode(model), path)


def _labels(given: Iterable[Any], kind: str) -> list[str | int | float]:
    labels = [label.item() if isinstance(label, np.generic) else label for label in given]
    if odd := [label for label in labels if not isinstance(label, str | int | float)]:
        raise DataError(f"Only {kind} that are text or numbers can be saved; got {odd[0]!r}. Relabel them.")
    return labels


def save_transitions(
    models: Sequence[tuple[Sequence[tuple[Any, Any]], Model]],
    states: Sequence[Any],
    tied: Collection[str],
    path: str | os.PathLike[str],
) -> None:
    encoded = zip(models, _encode_together([model for _, model in models]), strict=True)
    fits = [{"transitions": [_labels(m, "states") for m in moves], **own} for (moves, _), own in encoded]
    _write(TRANSITIONS_KIND, {"states": _labels(states, "states"), "tied": sorted(tied), "fits": fits}, path)


def save_causes(models: Mapping[Any, Model], path: str | os.PathLike[str]) -> None:
    labels = _labels(models, "causes")
    fits = [{"cause": c, **own} for c, own in zip(labels, _encode_together([*models.values()]), strict=True)]
    _write(CAUSES_KIND, {"fits": fits}, path)


def _encode(model: Model) -> dict[str, Any]:
    return encode_model(model) | encode_baseline(model)


def _encode_together(models: Sequence[Model]) -> list[dict[str, Any]]:
    """Robust fits also keep their covariance with each earlier one, where the data allow it."""
    fits = [_encode(model) for model in models]
    if all(model.spec.variance == "robust" for model in models):
        with suppress(DataError):
            pulls = [cache(model.influence) for model in models]
            for k, (model, fit) in enumerate(zip(models, fits, strict=True)):
                saved = [model.parameters.saved_covariance(other.parameters) for other in models[:k]]
                blocks = [
                    pulls[k]().covariance_with(pulls[j]()) if v is None else v for j, v in enumerate(saved)
                ]
                if all(np.isfinite(block).all() for block in blocks):
                    fit["covariance_with"] = list(map(encode_array, blocks))
    return fits


def _write(kind: str, contents: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    document = {"kind": kind, "format": VERSION, "written_by": __version__, **contents}
    write_atomically(path, json.dumps(document, allow_nan=False, ensure_ascii=False) + "\n")


def _decode(document: Mapping[str, Any], namespace: Mapping[str, Any] | None) -> Saved:
    earlier: list[Model] = []

    def one(saved: Mapping[str, Any]) -> RateFit:
        model, blocks = decode_model(saved, namespace), {}
        for other, block in zip(earlier, saved.get("covariance_with", ()), strict=False):
            shape = len(model.estimate.covariance), len(other.estimate.covariance)
            blocks[other.parameters.key] = decode_array(block).reshape(shape)
        earlier.append(model)
        return decode_fit(replace(model, saved_with=blocks), saved, namespace)

    if document["kind"] == KIND:
        return one(document)
    if document["kind"] == TRANSITIONS_KIND:
        shared = [(saved["transitions"], one(saved)) for saved in document["fits"]]
        by_move = {(origin, target): fit for moves, fit in shared for origin, target in moves}
        if not 0 < len(by_move) == sum(len(moves) for moves, _ in shared):
            raise ValueError("each transition must have one fit")
        return TransitionFits(by_move, tuple(document["states"]), frozenset(document["tied"]))
    fits = {saved["cause"]: one(saved) for saved in document["fits"]}
    if not 0 < len(fits) == len(document["fits"]):
        raise ValueError("each cause must have one fit")
    return CauseFits(fits)


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Saved:
    """Read what ``save()`` wrote: a fit, or the fits of `fit_causes` or `fit_transitions`.

    It gives the same predictions, curves and delta limits. Profiles, residuals and comparisons need the
    data, and say so.

    Parameters
    ----------
    path : str or path
    trusted : bool
        A formula may call functions that are not this package's own. Loading such a fit is refused unless
        `trusted` is true; the functions are then looked up by name among the caller's variables.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import poissonrate as pr
    >>> model = pr.fit("deaths ~ smoker + ns(age, df=2)", pr.datasets.doctors(), person_time="pyears")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(path := pathlib.Path(folder, "doctors.json"))
    ...     pr.load(path).params.equals(model.params)
    True
    """
    check_file_size(Path(path).expanduser(), "A saved fit is far smaller; check the path.")
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is not a saved fit, or is cut short: it is not valid JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("kind") not in (KIND, CAUSES_KIND, TRANSITIONS_KIND):
        raise DataError(f"{path} is not a fit that poissonrate saved.")
    if document.get("format") not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format {document.get('format')!r}, and this release reads formats up to {VERSION}. "
            "Upgrade poissonrate to open it."
        )
    try:
        if document["format"] == 1:
            document = from_format_1(document)
        return _decode(document, caller_namespace() if trusted else None)
    except FormulaError:
        raise
    except (
        AttributeError,
        IndexError,
        KeyError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise DataError(f"{path} is damaged ({type(error).__name__}: {error}). Save the fit again.") from None
