"""Which of the scales behind a multi-state model's hazards restart when a state is entered."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

from poissonrate._core.messages import first_few, warn
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.rates._sojourn import SOJOURN, CrossedRates, ResetRates
from poissonrate.errors import DataError, UnavailableError

Move = tuple[Hashable, Hashable]


def with_clocks(parts: Mapping[Move, Curves], declared: Collection[Move]) -> dict[Move, Curves]:
    """The curves, with `SojournRates` wherever a rate depends on the time in its state.

    Those that are `declared` run along it.
    """
    for part in parts.values():
        part.refuse_subdistribution("Combining hazards")
    clocks = _clocks(parts) | {move: parts[move].scale for move in declared}
    if clocks and (steps := [move for move, part in parts.items() if part.jump_times is not None]):
        raise UnavailableError(
            f"The hazard of {steps[0]!r} is a Cox curve, which cannot join rates that depend on the time in "
            "a state. Take it from fit() or fit_transitions(), with a term in time."
        )
    reset = [move for move, clock in clocks.items() if clock == parts[move].scale]
    origin = max((float(part.first.min()) for move, part in parts.items() if move not in reset), default=0.0)
    changed = dict(parts)
    for move, clock in clocks.items():
        (source,), scale = parts[move].sources, parts[move].scale
        timers = source.caveats.timers
        if move in reset and timers:
            raise DataError(
                f"The hazard of {move!r} runs along the time in its state, so {first_few(timers)} would not "
                f"follow the moment of entry. Build it with the along= that the other hazards have."
            )
        if (first := source.first.max() if move in reset else timers[clock].breaks[0]) > 0 or (
            move in reset and source.first.min() < 0
        ):
            raise DataError(
                f"The rate of {move!r} is needed from the moment of entry to {move[0]!r}, but {clock!r} "
                f"begins at {first:g}. Give it breaks that begin at 0, and no other start."
            )
        rates = ResetRates(source, origin) if move in reset else CrossedRates(source, timers[clock])
        changed[move] = replace(parts[move], sources=(rates,), scale="time" if move in reset else scale)
    return changed


def _clocks(parts: Mapping[Move, Curves]) -> dict[Move, str]:
    """The scale that is the time in the state, for each transition that has one.

    That is `sojourn`, or a scale that is unknown before the state and is 0 wherever follow-up in it starts.
    In a state with no way in, a clock that advances beside the curves' own scale is right as it stands.
    """
    caveats = {move: part.sources[0].caveats for move, part in parts.items()}
    before = {move: [caveats[other].scales for other in parts if other[1] == move[0]] for move in parts}
    _doubt_cox_scales(parts, before)
    new = {
        (move, clock)
        for move in parts
        for clock in caveats[move].clocks
        if before[move] and not any(clock in scales for scales in before[move])
    }
    restarting, found = {clock for move, clock in new if caveats[move].clocks[clock] == 1}, {}
    for move, own in caveats.items():
        advancing = [parts[move].scale, *own.timers]
        if SOJOURN in advancing and (before[move] or advancing == [SOJOURN]):
            found[move] = SOJOURN
        for clock in dict.fromkeys([*advancing, *own.clocks]) if before[move] else ():
            share = own.clocks.get(clock)
            if clock == SOJOURN or not ((move, clock) in new or clock in restarting):
                continue
            if share == 1 and clock in advancing and move not in found:
                found[move] = clock
            elif clock in restarting or (share is not None and share >= 0.5):
                raise DataError(_doubt(move, clock))
            else:
                warn(_doubt(move, clock))
    return found


def _doubt_cox_scales(parts: Mapping[Move, Curves], before: Mapping[Move, list[frozenset[str]]]) -> None:
    """A Cox curve's scale is in no formula, so only its name and its start are known."""
    for move, part in parts.items():
        known = {"time", SOJOURN, *(parts[other].scale for other in parts if other[1] == move[0])}
        unknown = before[move] and part.scale not in known.union(*before[move])
        if unknown and part.jump_times is not None and not part.first.any():
            warn(_doubt(move, part.scale))


def _doubt(move: Move, clock: str) -> str:
    return (
        f"The rate of {move!r} depends on {clock!r}, which looks like the time since entering a state, but "
        f"would start at the same moment for everyone. If it is the time in {move[0]!r}, name the scale "
        f'"{SOJOURN}", as FollowUp.states() does for fit_transitions. If it does run from the start, add it '
        "to the other fits' FollowUp. Otherwise leave it out of this fit."
    )
