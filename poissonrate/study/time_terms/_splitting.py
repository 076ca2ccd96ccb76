"""Splitting follow-up as a formula needs it."""

import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note
from poissonrate.followup._bands import midpoints, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._records import Records
from poissonrate.followup._sources import Totals
from poissonrate.formula._freeze import Freezer, constant
from poissonrate.formula._syntax import Node
from poissonrate.formula._values import is_categorical
from poissonrate.formula._variables import Variable
from poissonrate.study.time_terms._holding import lines_of, own_jumps
from poissonrate.study.time_terms._midpoints import Moments, hidden_share, scales_of
from poissonrate.study.time_terms._steps import fixed_jumps, is_step, signature, step_parts

SAMPLE = 5000
# The shares of a term's variance that bands may hide: in all, and in curvature, which no straight line shows.
UNSEEN, CURVED = 0.5, 0.01
# For steps in birth cohort: the share of moments in the wrong group, and that of a number's variance.
MISREAD, STEPPED = 0.02, 0.1


def split_at_bands(nodes: Sequence[Node], cohort: Cohort, freezer: Freezer) -> tuple[list[Node], Cohort]:
    """Split wherever `band(scale, breaks)` says, and put those breaks into the expression as numbers."""

    def visit(node: Node) -> Node:
        nonlocal cohort
        if node.is_call("band") and len(node.args) - ("labels" in node.keys) >= 2:
            scale, given, *labels = sorted(node.args, key=lambda arg: arg is _argument(node, "labels"))
            if scale.kind == "name" and scale.value in cohort.scales:
                alone = replace(cohort, breaks={}).split({scale.value: freezer.freeze(given).value})
                cohort = cohort.split({scale.value: freezer.freeze(given).value})
                labels = labels or [constant(alone.band_labels(scale.value))]
                args = scale, constant(alone.breaks[scale.value]), *labels
                return replace(node, args=args, keys=("breaks", "labels"))
        return replace(node, args=tuple(map(visit, node.args)))

    return [visit(node) for node in nodes], cohort


def _argument(node: Node, key: str) -> Node | None:
    return dict(zip(node.keys[::-1], node.args[::-1], strict=False)).get(key)


def split_roundly(cohort: Cohort, scales: Sequence[str], totals: Totals) -> Cohort:
    """Into about 100 bands."""
    return cohort.split({scale: round_breaks(*totals.ranges[scale]) for scale in scales})


@dataclass(frozen=True, eq=False)
class Glimpse:
    """An even sample of the lines, and moments at which to look at the terms."""

    lines: Records
    events: Moments
    ranges: Mapping[str, tuple[float, float]]

    @cached_property
    def others(self) -> Moments:
        return Moments.of(self.lines, np.arange(1, len(self.lines) + 1) * 0.6180339887 % 1)

    def has_own_jumps(self, variable: Variable) -> bool:
        several = len(variable.columns) > 1 and bool(scales_of(variable, self.ranges))
        return several and is_step(variable, lines_of(self.lines), self.lines.duration)

    def is_steady(self, variable: Variable) -> bool:
        """Whether a step in several scales never jumps along a line, as a birth cohort does not."""
        if len(scales_of(variable, self.ranges)) < 2:
            return False
        first, *later = (
            signature(variable, Moments.of(self.lines, share).frame) for share in np.linspace(0, 1, 17)
        )
        changed = ~np.isclose(later, first, rtol=1e-9, atol=1e-9).all(axis=0)
        # Rounding error alone changes the odd label of a factor that has one for each person.
        return not changed.any() or self._is_continuous(variable, scales_of(variable, self.ranges)[0])

    def _is_continuous(self, variable: Variable, scale: str) -> bool:
        """Whether the least change of one scale, either way, changes most values."""
        frame, nudge = self.others.frame, 1e-6 * np.ptp(self.ranges[scale])
        here, *sides = (
            signature(variable, frame.assign(**{scale: frame[scale] + step})) for step in (0, nudge, -nudge)
        )
        return bool(np.not_equal(sides, here).all(axis=0).mean() > 0.5)

    def misread_share(self, variable: Variable, breaks: Mapping[str, Floats]) -> float:
        """The share of moments whose group is not that of their midpoints.

        A factor that changes with the least change of a scale has no groups but those of the bands.
        """
        if self._is_continuous(variable, next(iter(breaks))):
            return 0.0
        exact, middle = (signature(variable, rows) for rows in (self.others.frame, self.others.moved(breaks)))
        return float(np.mean(exact != middle))

    def leaps_at_own_time(self, variable: Variable) -> bool:
        """Whether a variable that is no step takes a jump from one within it. A mere bend does no harm."""
        if len(variable.columns) < 2:
            return False
        parts = [part for part in step_parts(variable, lambda names: True) if self.has_own_jumps(part)]
        lines, lengths = lines_of(self.lines), self.lines.duration
        line, time = own_jumps(parts, lines, lengths, self.ranges)
        inside = (time > 1e-6 * lengths[line]) & (time < (1 - 1e-6) * lengths[line])
        if not inside.any():
            return False
        at, time, nudge = lines(line[inside]), time[inside], lengths[line[inside]]
        near, far = (
            np.abs(
                signature(variable, at(time + step * nudge)) - signature(variable, at(time - step * nudge))
            )
            for step in (1e-9, 1e-6)
        )
        return bool(
            (near > far / 2).any() and near.max() > 1e-6 * np.abs(signature(variable, at(time))).max()
        )


def glimpse(cohort: Cohort, columns: Sequence[str], causes: Sequence[int]) -> Glimpse | None:
    """None if there are no lines."""

    def sample(records: Records) -> tuple[Records, Moments, Totals]:
        ended = np.flatnonzero(np.isin(records.cause, causes, kind="sort"))
        lines = records.take(slice(None, None, len(records) // SAMPLE + 1))
        return lines, Moments.of(records.take(ended[:: len(ended) // SAMPLE + 1])), Totals.of(records, 0)

    parts = cohort.map(sample, columns)[0]
    lines = max((lines for lines, _, _ in parts), key=len)
    events = Moments.stack([events for _, events, _ in parts]).thinned(SAMPLE)
    ranges = reduce(operator.add, (totals for _, _, totals in parts)).ranges
    return Glimpse(lines, events, ranges) if len(lines) else None


def split_for_terms(
    cohort: Cohort, variables: Iterable[Variable], automatic: Collection[str], seen: Glimpse
) -> tuple[Cohort, list[Variable], list[Note]]:
    """Make our own bands fit the terms, and say where the user's, which stand, do not.

    Also returns the variables that are to be held.
    """
    held, notes = [], []
    for variable in variables:
        scales = scales_of(variable, cohort.breaks)
        given = [scale for scale in scales if scale not in automatic]
        if seen.has_own_jumps(variable) and not given:
            held.append(variable)
            continue
        said = None
        for scale in scales:
            inside = _jumps_inside(variable, scale, cohort.breaks[scale], seen)
            if len(inside) and scale in automatic:
                cohort = cohort.split({scale: np.union1d(cohort.breaks[scale], inside)})
            elif len(inside):
                said = (
                    f"{variable.label} changes at {scale} = {first_few(inside)}, inside a band, but each "
                    f"band counts whole at its midpoint. Split there too, or use band({scale}, [...])."
                )
        cohort = _until_seen(cohort, variable, [scale for scale in scales if scale in automatic], seen)
        if given and not said:
            said = _too_wide(variable, {scale: cohort.breaks[scale] for scale in given}, seen)
        if not given and not said and seen.leaps_at_own_time(variable):
            said = (
                f"{variable.label} jumps at a time of each person's own and changes smoothly too, which no "
                "bands can follow, so the estimates may be biased. Write the jump as a variable of its own, "
                "as in as.numeric(time > onset):exp(onset - time)."
            )
        if said:
            notes.append(Note(said))
    return cohort, held, notes


def is_banded(variable: Variable) -> bool:
    """band() splits a scale at its breaks, so it is constant within the bands."""
    node = variable.node
    return node.kind == "transform" and node.value == "band" and node.args[0].kind == "name"


def needs_care(variable: Variable, breaks: Mapping[str, Floats]) -> bool:
    """All terms in time do, but for bands, and for a scale itself where no band is wide."""
    if not (scales := scales_of(variable, breaks)) or is_banded(variable):
        return False
    widths = np.diff(breaks[scales[0]])
    return variable.node.kind != "name" or bool(widths.max() > widths.sum() / 3)


def _jumps_inside(variable: Variable, scale: str, breaks: Floats, seen: Glimpse) -> Floats:
    jumps = fixed_jumps(variable, scale, *seen.ranges[scale])
    after = np.searchsorted(breaks, jumps).clip(1, len(breaks) - 1)
    apart = np.minimum(jumps - breaks[after - 1], breaks[after] - jumps)
    return np.asarray(jumps[apart > 1e-11 * np.abs(seen.ranges[scale]).max()])


def _until_seen(cohort: Cohort, variable: Variable, scales: Sequence[str], seen: Glimpse) -> Cohort:
    """Halve the bands until the midpoints show most of the variable, which a season's may hide entirely."""
    for _ in range(8 if scales else 0):
        breaks = {scale: cohort.breaks[scale] for scale in scales}
        if hidden_share(variable, seen.events, seen.others, breaks).within < UNSEEN:
            break
        cohort = cohort.split({s: np.union1d(b, midpoints(b)) for s, b in breaks.items() if len(b) < 5000})
    return cohort


def _too_wide(variable: Variable, breaks: Mapping[str, Floats], seen: Glimpse) -> str | None:
    names = first_few(breaks)
    stepped = seen.has_own_jumps(variable)
    if stepped and seen.is_steady(variable):
        grouped = is_categorical(variable.raw(seen.others.frame.iloc[:2]))
        if grouped and (share := seen.misread_share(variable, breaks)) > MISREAD:
            return (
                f"{variable.label} is read at the midpoints of the bands of {names}, which puts about "
                f"{share:.0%} of follow-up in the wrong group. Leave {names} unsplit to have it read "
                "exactly, or use a column that holds each person's value."
            )
    elif stepped:
        frames = [(moments.frame, moments.moved(breaks)) for moments in (seen.events, seen.others)]
        if not any(
            (signature(variable, exact) != signature(variable, middle)).any() for exact, middle in frames
        ):
            return None
        return (
            f"{variable.label} changes inside the bands of {names}, at a time of each person's own, but each "
            f"band counts whole at its midpoint. Leave {names} unsplit to have it followed exactly, or make "
            "it a column with cut()."
        )
    hidden = hidden_share(variable, seen.events, seen.others, breaks)
    # All that bands hide of a step is curvature, so a step is judged by the whole.
    if stepped and hidden.within < STEPPED:
        return None
    if not stepped and hidden.within < UNSEEN and hidden.curved < CURVED:
        return None
    return (
        f"{variable.label} changes too fast inside the bands of {names} to be read at their midpoints, which "
        f"biases the estimates. Use narrower bands where it changes, or leave {names} unsplit to have them "
        f"chosen."
    )
