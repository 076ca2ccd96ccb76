"""The words for variables, levels and quantities, and the user's replacements for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from poissonrate.errors import DataError
from poissonrate.formula._values import level_label

_QUANTITIES = {
    "count": "Expected events",
    "logit": "Log odds",
    "probabilities": "Probability",
    "standardized_rate": "Standardised rate",
    "standardized_rate_ratio": "Standardised rate ratio",
}
_RATIOS = ("_ratio", "smr", "observed / expected")


@dataclass(frozen=True)
class Labels:
    """Keys are names, or (name, level) pairs. Unused keys are allowed, so one dict serves a whole paper."""

    words: Mapping[tuple[str, ...], str]

    @classmethod
    def read(cls, labels: Any) -> "Labels":
        if labels is None:
            return cls({})
        if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
            raise DataError(
                "labels must map names, or (name, level) pairs, to text, as in "
                '{"sex": "Sex", ("sex", "F"): "Women"}.'
            )
        keys = (tuple(map(level_label, key if isinstance(key, tuple) else (key,))) for key in labels)
        return cls(dict(zip(keys, labels.values(), strict=True)))

    def name(self, name: object, default: str | None = None) -> str:
        return self.words.get((str(name),), str(name) if default is None else default)

    def level(self, name: object, value: Any) -> str:
        return self.words.get((str(name), level_label(value)), value_text(value))

    def has_level(self, name: object, value: Any) -> bool:
        return (str(name), level_label(value)) in self.words

    def setting(self, name: object, value: Any) -> str:
        """``sex = F``. A cause, a state or a term speaks for itself, and so does a level labelled alone."""
        alone = self.has_level(name, value) and (str(name),) not in self.words
        if alone or name in ("cause", "state", "transition", "term"):
            return self.level(name, value)
        return f"{self.name(name)} = {self.level(name, value)}"


def value_text(value: Any) -> str:
    if pd.isna(value) is True:
        return "missing"
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.7g}" if isinstance(value, float) and not value.is_integer() else level_label(value)


def quantity_name(about: Mapping[str, Any], per: float = 1) -> str:
    """What a result's ``estimate`` column holds, once it is multiplied by `per`."""
    if about.get("kind") == "ratios":
        return "Coefficient" if about.get("log") else "exp(coefficient)"
    quantity, measure = str(about.get("quantity", "estimate")), about.get("measure")
    name = _QUANTITIES.get(quantity, in_words(quantity))
    if measure:
        name = "Number needed to treat" if measure == "nnt" else f"{name} {measure}"
    if "since" in about and quantity != "rate":
        name += f" from {about['since']}"
    per *= about.get("per", 1)
    return name if per == 1 else f"{name} per {per:,.10g}"


def in_words(quantity: str) -> str:
    """``Rate ratio`` for ``rate_ratio``, and ``SMR ratio`` for ``smr_ratio``."""
    return quantity.replace("_", " ").capitalize().replace("Smr", "SMR")


def is_ratio(about: Mapping[str, Any]) -> bool:
    return about.get("measure") == "ratio" or str(about.get("quantity")).endswith(_RATIOS)


def null_value(about: Mapping[str, Any]) -> float | None:
    """The value that means no difference, if the result is a comparison."""
    if is_ratio(about):
        return 1
    return 0 if str(about.get("measure", about.get("quantity"))).endswith("difference") else None
