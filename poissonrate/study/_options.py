"""The options of a fit, checked once."""

from collections.abc import Mapping, Sequence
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
    expected: Any = None
    excess: bool = False
    link: str = "log"
    err: str | Sequence[str] | None = None
    absorb: str | None = None
    # Of the models on risk sets alone.
    along: str | None = None
    ties: str | None = None
    censoring_by: str | None = None
    censoring_variance: bool = False
    # Not the user's: scales whose bands stay ours to choose, though a band() in the formula splits them.
    automatic: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.family == "quasipoisson":
            raise DataError('For R\'s quasipoisson family, give variance="quasi".')
        check_choice(self.variance, "variance", ("model", "quasi", "robust"))
        check_choice(self.family, "family", ("poisson", "negbin"))
        check_choice(self.engine, "engine", ENGINES)
        for name in ("person_time", "cluster", "absorb", "censoring_by"):
            if not isinstance(getattr(self, name), str | None):
                raise DataError(f"{name} must be the name of a column; add the values to the data first.")
        if self.variance == "quasi" and (self.cluster is not None or self.family == "negbin"):
            other = "cluster=" if self.cluster is not None else 'family="negbin"'
            raise DataError(f'variance="quasi" and {other} each allow for overdispersion. Choose one.')
        self._check_form()

    def _check_form(self) -> None:
        check_choice(self.link, "link", ("log", "identity"))
        if not isinstance(self.excess, bool) or (self.excess and self.expected is None):
            raise DataError("excess is True or False. With True, give the population's rates as expected=.")
        given = {
            "excess=True": self.excess,
            'link="identity"': self.link == "identity",
            "err=": bool(self.err),
        }
        forms = [name for name, chosen in given.items() if chosen]
        if forms and (other := [*forms[1:], *['family="negbin"'] * (self.family == "negbin")]):
            remedy = ' For overdispersion, use variance="quasi".' * (self.family == "negbin")
            raise DataError(f"{forms[0]} cannot be combined with {other[0]}.{remedy}")
        if self.link == "identity" and self.expected is not None:
            raise DataError(
                'link="identity" takes no expected=. For rates that add to a reference, use excess=True.'
            )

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
        names = self.weights, self.cluster, self.absorb, self.censoring_by
        return [name for name in names if name is not None]
