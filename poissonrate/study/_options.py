"""The options of a fit, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from poissonrate._core.messages import check_choice, suggest
from poissonrate.errors import DataError
from poissonrate.formula._engines import ENGINES


@dataclass(frozen=True, eq=False)
class Options:
    person_time: str | None = None
    breaks: Any = None
    cause: Any = None
    censored: Any = None
    weights: Any = None
    variance: str = "model"
    cluster: str | None = None
    family: str = "poisson"
    engine: str = "formulaic"
    # Not the user's: scales whose bands stay ours to choose, though a band() in the formula splits them.
    automatic: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.family == "quasipoisson":
            raise DataError('For R\'s quasipoisson family, give variance="quasi".')
        check_choice(self.variance, "variance", ("model", "quasi", "robust"))
        check_choice(self.family, "family", ("poisson", "negbin"))
        check_choice(self.engine, "engine", ENGINES)
        for name in ("person_time", "cluster"):
            if not isinstance(getattr(self, name), str | None):
                raise DataError(f"{name} must be the name of a column; add the values to the data first.")
        if self.variance == "quasi" and (self.cluster is not None or self.family == "negbin"):
            other = "cluster=" if self.cluster is not None else 'family="negbin"'
            raise DataError(f'variance="quasi" and {other} each allow for overdispersion. Choose one.')

    def changed(self, changes: Mapping[str, Any]) -> "Options":
        known = [field.name for field in fields(self) if field.name != "automatic"]
        if unknown := [name for name in changes if name not in known]:
            raise DataError(f"There is no option {unknown[0]!r}. {suggest(unknown[0], known)}")
        return replace(self, **changes)

    @property
    def variance_kind(self) -> str:
        return "robust" if self.cluster is not None else self.variance

    @property
    def extra_columns(self) -> list[str]:
        return [name for name in (self.weights, self.cluster) if name is not None]
