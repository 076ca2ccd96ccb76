"""Simulated people, as a table of their stays."""

from collections.abc import Hashable
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.memory import check_size
from poissonrate._core.messages import name_rows, warn
from poissonrate._core.progress import progress
from poissonrate.curves.integrals.sojourn._lives import Stays, draw_lives
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._posing import labelled, pose
from poissonrate.curves.questions._states import StateCurves
from poissonrate.curves.rates._indexing import pick
from poissonrate.errors import DataError

CENSORED = "censored"


def simulate(
    curves: StateCurves, people: int, until: ArrayLike, initial: Hashable | None, request: Request
) -> pd.DataFrame:
    """`people` for each of the curves, numbered from 1."""
    _check(curves, people, until)
    limited, kind = curves.asked("probabilities", initial, request)
    series = ("state", curves.states)
    question = pose(limited, "probabilities", until, request, series, kind=kind._replace(argument="until"))
    if not (question.times > question.start).all():
        raise DataError(f"until must come after the start; it is a position on the scale {curves.scale!r}.")
    process = curves.process(initial, request)
    checked = False
    generator, parts = np.random.default_rng(request.seed), list[Stays]()
    for row in progress(range(len(curves)), "Curves"):
        start = pick(question.start, np.array([row])).item()
        problem, tables = process.laid_out(limited.sources, row, start, question.times[0])
        if not checked and any(table.unknown.any() for table in tables):
            # The lives depend on a rate of which the data say nothing just if the probabilities do.
            question.answer(request)
            checked = True
        lives = draw_lives(problem, tables, people, generator)
        parts += [part._replace(person=part.person + row * people) for part in lives]
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    stays, names = Stays(*(column[order] for column in columns)), pd.Index([*curves.states, CENSORED])
    own = {"id": stays.person + 1, "state": names.take(stays.state), "entry": stays.entry}
    own |= {"exit": stays.exit, "to": names.take(stays.to)}
    return labelled(curves.roster.frame, curves.roster.positions[stays.person // people], own, curves.scale)


def _check(curves: StateCurves, people: object, until: ArrayLike) -> None:
    if isinstance(people, bool) or not isinstance(people, Integral) or int(people) < 1:
        raise DataError(f"people must be a whole number, 1 or more; got {people!r:.80}.")
    if until is None or np.size(until) != 1:
        raise DataError(f"until must be one position on the scale {curves.scale!r}; got {until!r:.80}.")
    if np.asarray(until).dtype.kind == "f" and np.isinf(until).any():
        raise DataError("Simulated lives need a finite until=. Give the last time of interest.")
    if curves.weights is not None:
        raise DataError(
            "A standardised curve is an average, which no one lives. Give the people to hazards(), and "
            "simulate a few lives for each."
        )
    if CENSORED in curves.states:
        raise DataError(
            f"{CENSORED!r} marks the stays that last to the end, so give that state another name."
        )
    size = 16.0 * int(people) * len(curves) * (curves.roster.frame.shape[1] + 15)
    check_size(size, f"A simulation of {int(people) * len(curves):,} people", "Ask for fewer.")
    if curves.roster.blank:
        raise DataError("Every row of newdata has a missing value, so no lives can be drawn. Fill them in.")
    if len(missing := np.flatnonzero(~curves.roster.complete)):
        warn(f"No lives are drawn for {name_rows(missing.tolist())} of newdata with missing values.")
