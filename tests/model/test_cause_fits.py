"""The fits of several causes, read and saved together."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import poissonrate as pr


@pytest.fixture(params=[(1, 2), ("cancer", "other")])
def fits(request):
    first, second = request.param
    people = {"t": [1, 2, 3, 4, 1, 1, 1, 2], "x": list("aaaabbbb"), "why": [first, second, second, None] * 2}
    people["why"][3] = people["why"][7] = none = type(first)(0)
    return pr.fit_causes("Surv(t, why) ~ x", people, censored=none)


def test_tidy_and_summary_cover_every_cause(fits):
    table, (first, second) = fits.tidy(exponentiate=True), fits
    assert table.cause.tolist() == [first, first, second, second]
    np.testing.assert_allclose(table.estimate, [1 / 10, 2, 2 / 10, 2])
    rows = [text.get_text() for text in table.plot(Figure().subplots()).get_yticklabels()]
    assert rows == [f"{first}, x: b", f"{second}, x: b"]
    text = str(fits.summary(method="profile"))
    assert all(f"Cause {cause}: {fit.summary(method='profile')}" in text for cause, fit in fits.items())


def test_they_are_saved_and_loaded_whole(fits, tmp_path):
    fits.save(path := tmp_path / "fits.json")
    loaded = pr.load(path)
    assert list(loaded) == list(fits) and str(loaded.summary()) == str(fits.summary())
    pd.testing.assert_frame_equal(*(f.hazards({"x": "b"}).cumulative_incidence(2) for f in (loaded, fits)))
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"fits": document["fits"][:1] * 2}))
    with pytest.raises(pr.DataError, match="damaged"):
        pr.load(path)
