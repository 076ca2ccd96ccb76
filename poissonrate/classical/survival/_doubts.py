"""Warnings about the risk sets behind a curve."""

import numpy as np

from poissonrate._core.arrays import Ints
from poissonrate._core.messages import count, warn
from poissonrate.classical.survival._risk_sets import RiskSets


class Doubts:
    """Collects what is doubtful about each group's curve, to warn once of each kind."""

    def __init__(self, scale: str, probability: bool, later: str = "Use start= to begin") -> None:
        self.scale, self.probability, self.later = scale, probability, later
        self.places: dict[str, list[str]] = {}

    def add(self, sentence: str, place: str, label: str) -> None:
        self.places.setdefault(sentence, []).append(f"{place} ({label})" if label else place)

    def add_end(self, sets: RiskSets, label: str) -> None:
        self.add(
            "Follow-up ends at {}, so later estimates are NaN. extrapolate=True carries the last value on.",
            f"{self.scale} {sets.moments.time[-1]:g}",
            label,
        )

    def emit(self) -> None:
        for sentence, places in self.places.items():
            warn(sentence.format("; ".join(places[:4]) + ("; ..." if len(places) > 4 else "")))

    def inspect(self, sets: RiskSets, rank: Ints, label: str) -> None:
        """Look for trouble in the risk sets up to the last moment that is read."""
        time, last = sets.moments.time, int(rank.max())
        if (gaps := np.flatnonzero(sets.present[1::2][: max(last, 0)] == 0)).size:
            self.add(
                "No one is at risk on {}. The curve stays level there, and is 0 or 1 for good if the last "
                f"one at risk failed. {self.later} where the risk set is large enough.",
                f"{self.scale} {time[gaps[0]]:g} to {time[gaps[0] + 1]:g}",
                label,
            )
        if self.probability:
            failed = sets.cause > 0
            first_event = np.full(len(failed), sets.exit.max())
            np.minimum.at(first_event, sets.people[failed], sets.exit[failed])
            if (later := sets.exit > first_event[sets.people]).any():
                self.add(
                    "Follow-up continues after an event in {}, so this is not the probability of a first "
                    "event. Keep each person's rows up to the first event, or count events with "
                    "nelson_aalen.",
                    count(later.sum(), "row"),
                    label,
                )
