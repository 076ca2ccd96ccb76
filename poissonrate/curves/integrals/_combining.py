"""Letting the rates of several sets of curves act together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import first_few, warn
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.integrals._people import pair
from poissonrate.curves.integrals._roster import match_rows
from poissonrate.errors import DataError


def combine(parts: Mapping[Any, Curves]) -> Curves:
    """Let the rates of several sets of curves act together, row by row."""
    for part in parts.values():
        part.refuse_subdistribution("Combining hazards")
    roster, scale = match_rows({name: part.roster for name, part in parts.items()}), match_scales(parts)
    parts = {name: part.paired(roster) for name, part in parts.items()}
    parts, weights = _over_same_people(parts)
    sources = tuple(source for part in parts.values() for source in part.sources)
    combined = Curves(sources, roster, scale, weights)
    if (combined.first >= combined.last).any():
        raise DataError(
            f"The hazards of {first_few(parts)} have no stretch of {scale} in common. Give them breaks that "
            "overlap."
        )
    return combined


def _over_same_people(parts: Mapping[Any, Curves]) -> tuple[Mapping[Any, Curves], Floats | None]:
    """The parts with their members in one order, and the members' weights."""
    averaged = {name: part.people for name, part in parts.items() if part.people}
    if not averaged:
        return parts, None
    (first, people), *others = averaged.items()
    model = parts[first]
    members: dict[Any, Ints] = {first: np.arange(model.members)}
    for name, part in parts.items():
        alike = len(part) == len(model) and (part.first == model.first).all()
        if not (alike if part.people else len(part) == 1):
            raise DataError(
                f"The hazard of {name!r} cannot be combined with a standardised one. Standardise every cause "
                "over the same people, with the same weights, rows of `at` and starting point, as the "
                "standardize() of fit_causes does."
            )
    for name, other in others:
        people, earlier, own = pair(people, other, name)
        members = {key: places[earlier] for key, places in members.items()} | {name: own}
    paired = {name: parts[name].with_members(places, people.weights) for name, places in members.items()}
    return {**parts, **paired}, people.weights


def match_scales(parts: Mapping[Any, Curves]) -> str:
    """The name of the common time scale. `time`, the name of a hand-built curve's, goes with any."""
    names = list(dict.fromkeys(part.scale for part in parts.values() if part.scale != "time"))
    if len(names) > 1:
        warn(
            f"The hazards run along differently named scales ({first_few(names)}), which are taken to be one "
            "and the same. If they are not, build every hazard with the same along=."
        )
    return names[0] if names else "time"
