"""What follow-up is as a study, wherever its rows are held."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.band_names import BEFORE_START
from poissonrate._core.notes import Note, remark
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, midpoints, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._reading import Roles
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._tabulate import Cells
from poissonrate.formula._design import Design, Term
from poissonrate.study._screening import read_weights
from poissonrate.study._smooth_bases import kept_bases
from poissonrate.study._study import Rows, Study
from poissonrate.study._time_groups import MAX_BANDS, band_term, events_along, quartiles
from poissonrate.study.cohorts._tabulation import Tabulation
from poissonrate.study.time_terms._holding import release
from poissonrate.study.time_terms._midpoints import Moments
from poissonrate.study.time_terms._refining import FEW_EVENTS, Discrepancy, varies_within

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FollowUpStudy(Study):
    """`cohort` is split as the formula needs, by us on the scales `automatic`; the fit reads `columns`."""

    kind = "follow-up"

    cohort: Cohort
    columns: tuple[str, ...]
    tabulation: Tabulation
    automatic: tuple[str, ...]
    # None if the lines do not collapse.
    cells: Cells | None

    @property
    def roles(self) -> Roles:
        return self.cohort.roles

    @property
    def time_columns(self) -> Sequence[str]:
        return list(self.tabulation.grid.breaks)

    @cached_property
    def written_design(self) -> Design:
        return release(self.design, self.cohort.scales)

    @property
    def held(self) -> tuple[str, ...]:
        return tuple(variable.label for variable in self.tabulation.held)

    @property
    def automatic_scales(self) -> tuple[str, ...]:
        return self.automatic

    @property
    def automatic_breaks(self) -> Mapping[str, Floats]:
        return {
            scale: limits for scale, limits in self.tabulation.grid.breaks.items() if scale in self.automatic
        }

    @property
    def band_notes(self) -> list[Note]:
        notes = [remark(f"Follow-up was cut wherever {label} changes.") for label in self.held]
        for scale, breaks in self.automatic_breaks.items():
            breaks = breaks[breaks != BEFORE_START]
            narrowest, widest = np.diff(breaks).min(), np.diff(breaks).max()
            width = f"{widest:.6g}" if np.isclose(narrowest, widest) else f"{narrowest:.2g} to {widest:.6g}"
            extent = f"from {breaks[0]:g} to {breaks[-1]:g}"
            notes.append(
                remark(f"{scale!r} was split into {len(breaks) - 1:,} bands of width {width}, {extent}.")
            )
        return notes

    def finer_breaks(
        self, coefficients: Floats, root: Floats, at_boundary: bool
    ) -> tuple[Mapping[str, Floats], bool] | None:
        automatic, breaks = list(self.automatic_breaks), self.tabulation.grid.breaks
        if not self.size.events or not any(varies_within(term, automatic) for term in self.design.terms):
            return None
        events = Moments.stack(self.map_lines(lambda lines: Moments.of(lines.take(lines.cause > 0))))
        weights = read_weights(events.frame, self.options)
        # Sampling weights leave the information too large by about this much.
        dispersion = weights @ weights / weights.sum() if self.options.variance_kind == "robust" else 1.0
        spread, time = None, np.zeros(0)
        if self.size.events <= FEW_EVENTS and not at_boundary:
            density = (2000 + 20 * self.size.events) / self.size.person_time
            parts = self.map_lines(partial(_spread, density=density))
            spread = Moments.stack([moments for moments, _ in parts])
            time = np.concatenate([time for _, time in parts]) * read_weights(spread.frame, self.options)
        found = Discrepancy(
            self.design,
            breaks,
            automatic,
            events,
            weights,
            coefficients,
            root,
            float(dispersion),
            spread,
            time,
        )
        if self.options.excess and (known := self.comparison and self.comparison.rates):
            rates = self.map_lines(lambda lines: known.rate_at_exit(lines.take(lines.cause > 0)))
            found = found.beside(np.concatenate(rates))
        if not found.matters():
            return None
        found = found.refined()
        return {scale: found.breaks[scale] for scale in automatic}, not found.matters()

    def split_at(self, breaks: Mapping[str, Floats]) -> Self:
        own = {scale: breaks[scale] for scale in self.automatic_breaks if scale in breaks}
        cohort = self.cohort.split({s: np.union1d(b, self.cohort.breaks[s][[0, -1]]) for s, b in own.items()})
        grid = Grid({scale: cohort.breaks[scale] for scale in self.time_columns})
        if grid.shape == self.tabulation.grid.shape:
            return self
        scales = {
            s: replace(self.scales[s], breaks=grid.breaks[s], values={s: midpoints(grid.breaks[s])})
            for s in own
        }
        tabulation = replace(self.tabulation, grid=grid)
        return replace(
            self,
            variables=kept_bases(self.variables, self.learnt),
            cohort=cohort,
            tabulation=tabulation,
            scales={**self.scales, **scales},
        )._collapsed()

    @abstractmethod
    def map_lines(self, function: Callable[[Records], T]) -> list[T]:
        """Apply `function` to the usable lines of each partition."""

    @abstractmethod
    def _collapsed(self) -> Self:
        """With the cells made anew."""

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


def _spread(lines: Records, density: float) -> tuple[Moments, Floats]:
    if not (count := int(np.ceil(density * lines.duration.sum()))):
        return Moments.of(lines.take(slice(0))), np.zeros(0)
    return Moments.spread(lines, count)
