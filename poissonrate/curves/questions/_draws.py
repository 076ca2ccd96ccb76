"""A quantity at each draw of the parameters, in place of the limits that those draws would give."""

import numpy as np
import pandas as pd

from poissonrate._core.memory import check_size
from poissonrate._core.messages import warn
from poissonrate.curves.limits._methods import Estimates
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._posing import Question, labelled
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import DataError, FitWarning

_ZEROS = (
    "Bands without events have a rate of 0 in every draw, so the draws vary too little. Merge those bands or "
    "levels with others."
)


def draws_of(question: Question, request: Request) -> pd.DataFrame:
    """The rows of the question's table for each ``draw`` in turn, with the ``value`` that it gives."""
    quantity, draws = question.quantity, request.draws
    if not quantity.joint.fits and not question.roster.blank:
        raise DataError("These rates are known, not estimated, so there is no error to draw. See simulate().")
    size = draws * np.prod(quantity.shape, dtype=float)
    check_size(
        8 * size * (question.roster.frame.shape[1] + 8), f"{draws:,} draws", "Lower draws=, or the times."
    )
    check_size(24.0 * draws * quantity.joint.size, f"{draws:,} draws", "Lower draws=.")
    points, values = (
        quantity.joint.draw(draws, np.random.default_rng(request.seed)),
        np.empty((draws, *quantity.shape)),
    )
    with np.errstate(all="ignore"):
        quantity.refuse_unknown(question.scale)
        if quantity.joint.has_zero and quantity.moved_by_zeros(quantity.values()).any():
            warn(_ZEROS, FitWarning)
        for rows, tile in quantity.tiles(1, draws):
            for row in rows:
                values[:, row, :, tile[2]] = quantity.reported(
                    Case(np.full(draws, row), points), tile[2]
                ).value
    # Each row's place in the array passes through the table, which may leave some out.
    places = np.arange(values[0].size, dtype=float).reshape(quantity.shape)
    table = pd.DataFrame(question.table(Estimates(*[places] * 4), request))
    keys, place = table.iloc[:, :-4], table["estimate"].fillna(-1).to_numpy(dtype=int)
    drawn = np.where(place < 0, np.nan, values.reshape(draws, -1)[:, place])
    own = {"draw": np.arange(draws).repeat(len(keys)), "value": drawn.ravel()}
    return labelled(keys, np.tile(np.arange(len(keys)), draws), own, "")
