"""What follow-up is as a study, wherever its rows are held."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._reading import Roles
from poissonrate.formula._design import Term
from poissonrate.study._study import Rows, Study
from poissonrate.study._tabulation import Tabulation
from poissonrate.study._time_groups import MAX_BANDS, band_term, events_along, quartiles


@dataclass(frozen=True, eq=False)
class FollowUpStudy(Study):
    """`cohort` is split as the formula needs, and the fit reads its `columns`."""

    kind = "follow-up"

    cohort: Cohort
    columns: tuple[str, ...]
    tabulation: Tabulation

    @property
    def roles(self) -> Roles:
        return self.cohort.roles

    @property
    def time_columns(self) -> Sequence[str]:
        return list(self.tabulation.grid.breaks)

    def rows(self, columns: Sequence[str], width: int) -> Iterator[Rows]:
        """A time scale among `columns` must be split, and gives its midpoints."""
        cohort = self.cohort
        timed = [name for name in columns if name in cohort.scales]
        if unsplit := [name for name in timed if name not in cohort.breaks]:
            raise DataError(
                f"The time scale {unsplit[0]!r} was not split. Split it before the fit to group by it."
            )
        grid = Grid({scale: cohort.breaks[scale] for scale in (*self.time_columns, *timed)})
        more = [name for name in columns if name not in timed]
        return self._rows(replace(self.tabulation, grid=grid), more, width)

    @abstractmethod
    def _rows(self, tabulation: Tabulation, more: Sequence[str], width: int) -> Iterator[Rows]: ...

    def time_factor(self, along: str, breaks: Floats | None) -> str:
        """It keeps to the fit's breaks, so that no other term moves."""
        scale, split = self.scales[along], along in self.cohort.breaks
        grid = scale.breaks if split else round_breaks(scale.breaks[0], scale.horizon or 0)
        if breaks is not None:
            if split and not np.isclose(breaks[:, None], grid, rtol=1e-12, atol=0).any(axis=1).all():
                raise DataError(
                    f"breaks must be among those of the fit, so that only {along!r} is grouped anew."
                )
            return band_term(along, np.union1d(breaks, grid[[0, -1]]))
        if len(grid) - 1 <= MAX_BANDS:
            return band_term(along, grid)
        banded = replace(self, cohort=self.cohort.split({along: grid}))
        inner = quartiles(events_along(banded.rows([along], 4), along))
        return band_term(along, np.union1d(grid[np.searchsorted(grid, inner).clip(1)], grid[[0, -1]]))

    def lies_within(self, other: Self) -> bool:
        if not self._same_lines(other):
            return False
        larger = [other._signature(term) for term in other.design.terms]
        return all(self._signature(term) in larger for term in self.design.terms)

    def _same_lines(self, other: Self) -> bool:
        return self.cohort.shares_rows(other.cohort)

    def _signature(self, term: Term) -> object:
        breaks = {name: limits.tolist() for name, limits in self.tabulation.grid.breaks.items()}
        meanings = [(breaks.get(name), self.cohort.meaning(name)) for name in term.columns]
        coding = [(v.node, v.functions, v.levels, v.contrast, v.base) for v in term.variables]
        return coding, term.full, meanings

    def difference(self, other: Self) -> Note | None:
        if self.has_subjects and other.has_subjects:
            return super().difference(other)
        if np.allclose(self.size, other.size, rtol=1e-10, atol=0) and self.cohort.shares_rows(other.cohort):
            return None
        return Note(
            f"people, events and person-time are {tuple(self.size)} and {tuple(other.size)}. On Dask, fit "
            "both to one FollowUp."
        )
