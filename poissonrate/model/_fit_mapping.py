"""What the fits of several causes and those of several transitions have in common."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, TypeVar

import pandas as pd

from poissonrate._core.results import described
from poissonrate.model._coefficients import model_of
from poissonrate.model._ratefit import RateFit

if TYPE_CHECKING:
    from poissonrate.report._summary import Summary

Key = TypeVar("Key")


class Fits(Mapping[Key, RateFit]):
    """A mapping to fits. `_noun` says what a key is."""

    _noun: ClassVar[str]

    def __init__(self, fits: Mapping[Key, RateFit]) -> None:
        self._fits = dict(fits)

    @abstractmethod
    def _titled(self) -> Mapping[str, RateFit]:
        """Each distinct fit, under words for its keys."""

    def __getitem__(self, key: Key) -> RateFit:
        return self._fits[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return "\n".join(f"{title}: {fit!r}" for title, fit in self._titled().items())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def summary(self, *, method: str = "wald", alpha: float = 0.05) -> "Summary":
        """Each fit's `RateFit.summary`, in turn. `table` puts their ratios side by side."""
        from poissonrate.report._summary import summarize_fits

        models = {f"{self._noun} {title}": model_of(fit) for title, fit in self._titled().items()}
        return summarize_fits(models, method=method, alpha=alpha)


def joined_tidy(
    names: list[str],
    fits: Sequence[tuple[Sequence[Hashable], RateFit]],
    exponentiate: bool,
    method: str,
    alpha: float,
) -> pd.DataFrame:
    """Each fit's `RateFit.tidy`, after its values of the columns `names`."""
    tables = [fit.tidy(exponentiate, method, alpha) for _, fit in fits]
    frame = pd.concat(map(pd.DataFrame, tables), ignore_index=True)
    for place, name in enumerate(names):
        keys = [key[place] for (key, _), table in zip(fits, tables, strict=True) for _ in table.index]
        frame.insert(place, name, keys)
    return described(frame, **tables[0].attrs, groups=names)
