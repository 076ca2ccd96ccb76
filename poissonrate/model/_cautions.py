"""What a user must be told of the estimates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import count, first_few
from poissonrate.errors import FitError
from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation._maximum import Maximum
from poissonrate.followup._patterns import find_patterns
from poissonrate.formula._design import Design, Term, evaluate_variables
from poissonrate.formula._variables import Variable
from poissonrate.model.forms._form import Form
from poissonrate.reference._plausibility import check_level
from poissonrate.study._coding import split_terms
from poissonrate.study._study import Study

# With fewer clusters than these, in all and in one level, the sandwich is much too small.
FEW_CLUSTERS, THIN_LEVEL = 25, 5


def odd_estimates(
    design: Design, estimate: Estimate, form: Form, *, expected_zero: bool, remedy: str
) -> list[str]:
    """`expected_zero` excuses one rate of 0: that of the band after the last event."""
    names, notes = np.array(design.names, dtype=object), []
    values = estimate.values(estimate.coefficients())
    if estimate.aliased.any():
        notes.append(
            f"Aliased with earlier columns, and so NaN: {first_few(names[estimate.aliased], 8)}. The fitted "
            "rates are unaffected. Remove a term or merge levels to estimate every coefficient."
        )
    if estimate.on_edge:
        notes.append(
            "The estimate lies on the edge of the valid rates: some fitted rate is 0, and would be negative "
            f"if it could. There are no Wald limits; {remedy}."
        )
    why = (
        "no more events than expected, so their excess rate"
        if form.role == "excess"
        else "no events, so their rate"
    )
    boundary = estimate.infinite
    if boundary.any() and not (
        expected_zero and boundary.sum() == 1 and names[boundary][0].startswith("band(")
    ):
        empty = [
            f" The reference level {v.levels[v.base]!r} of {v.label} may have no events."
            for term in design.terms[1:]
            for v in term.variables[: len(term.variables) == 1]
            if v.levels
            and term.width
            and values[0] == -np.inf
            and (values[design.positions[term]] == np.inf).any()
        ]
        notes.append(
            f"Some cells have {why} is 0 and these coefficients have no finite estimate: "
            f"{first_few(names[boundary], 8)}.{''.join(empty)} All else is exact. They have no Wald limits; "
            f"{remedy}."
        )
    return notes + single_levels(design)


def rival_peak(design: Design, maximum: Maximum) -> list[str]:
    """Infinite estimates have a warning of their own."""
    if not maximum.disputed:
        return []
    infinite = maximum.estimate.infinite
    if not (finite := [at for at in maximum.disputed if not infinite[at]]):
        return []
    return [
        f"The likelihood has another peak of about the same height, with other values of "
        f"{_terms_at(design, finite)}. The excess is too weak there to settle them, so their Wald "
        "limits do not hold. Use profile limits, or simplify those terms."
    ]


def too_little_excess(design: Design, columns: Sequence[int]) -> FitError:
    return FitError(
        f"The data hold too little excess for {_terms_at(design, columns) or 'these terms'}: the likelihood "
        "is highest with some of the excess heaped on a few events, where the coefficients cannot be found. "
        "Simplify the model there, or fit the SMR with excess=False."
    )


def _terms_at(design: Design, columns: Sequence[int]) -> str:
    """The coefficients by name, and a smooth's by that of the smooth."""
    names = dict(enumerate(design.names))
    names |= {at: term.label for term in design.terms if term.smooth for at in design.positions[term]}
    return first_few(list(dict.fromkeys(names[at] for at in columns)), 6) if columns else ""


def single_levels(design: Design) -> list[str]:
    return [
        f"{v.label} has the single level {v.levels[0]!r} in the rows used, so it has no coefficient."
        for v in design.variables
        if v.levels and len(v.levels) == 1 and not (v.node.kind == "transform" and v.node.value == "band")
    ]


def check_comparison(study: Study, form: Form) -> None:
    """Doubt the unit of reference rates that are out of all proportion to the events."""
    if form.reference is not None and form.expected is not None and study.options.weights is None:
        in_years = study.denominator.unit == "years"
        check_level(study.size.events, form.expected, study.size.person_time, form.reference.rates, in_years)


class Census(NamedTuple):
    """How `many` clusters there are, and how many of one size would be as `weighty` in person-time.

    `frame` has the rows of the data, or enough of them to show a thin level, and `cluster` their clusters.
    """

    many: int
    weighty: float
    frame: pd.DataFrame
    cluster: Ints

    @classmethod
    def of(cls, study: Study) -> "Census":
        (cluster, distinct), (frame, time) = pd.factorize(study.clusters()), study.row_frame()
        shares = np.bincount(cluster, time)
        return cls(len(distinct), float(shares.sum() ** 2 / (shares @ shares)), frame, cluster)


def too_few_clusters(study: Study, *, fixed: bool, census: Census | None = None) -> list[str]:
    """The sandwich is too small unless many clusters stand behind every coefficient.

    `fixed` says that the user has no other variance to choose.
    """
    many, weighty, frame, cluster = census or Census.of(study)
    by_unit = split_terms(study.design, study.time_columns)[0]
    # The rows of a table differ in person-time as a matter of course.
    uneven_by_design = study.options.cluster or (study.options.weights and not study.counts)
    weighty = weighty if uneven_by_design else many
    unit = (
        ("cluster", "clusters")
        if study.options.cluster
        else ("row", "rows")
        if study.counts
        else ("person", "people")
    )
    if many < max(FEW_CLUSTERS, 2 * sum(term.width for term in by_unit)) or weighty < 10:
        remedy = "" if fixed else _few_remedy(study, many)
        uneven = f", so uneven in size that they count as {weighty:.0f}" * bool(weighty < min(10, many / 2))
        return [
            f"Robust variance rests on {count(many, *unit)}{uneven}, which is too few for this model: the "
            f"limits are too narrow and the p-values too small. {remedy}"
        ]
    thin = [found for term in by_unit if (found := _thinnest_level(term, frame, cluster))]
    remedy = "Merge levels" + ', or use variance="model" without cluster=' * (not fixed)
    return [
        f"Robust variance rests on {count(clusters, *unit)} where {where}, so the limits for that level are "
        f"too narrow, or have no width. {remedy}."
        for clusters, where in sorted(thin)[:1]
    ]


def repeated_rows(study: Study) -> list[str]:
    """As in R, the dispersion counts a weighted row once, which is right for weights of precision alone."""
    weights = study.counts.weights if study.counts else np.ones(1)
    sentence = (
        'Under variance="quasi" a row counts once whatever its weight, as in R. If the weights count '
        "identical records, the dispersion is far too large: repeat the rows instead, with "
        "data.loc[data.index.repeat(n)]."
    )
    return [sentence] if (weights == weights.round()).all() and weights.max() > 1 else []


def _few_remedy(study: Study, many: int) -> str:
    if many >= FEW_CLUSTERS and study.options.weights and not (study.options.cluster or study.counts):
        return "Trim any weights that are extreme, or fit fewer terms."
    if study.options.cluster or not study.counts:
        return 'Add up the events and person-time of each, and take the p-values of variance="quasi" on that.'
    return 'Take the p-values of variance="quasi".'


def level_keys(evaluated: Mapping[Variable, Any]) -> dict[str, pd.Categorical]:
    """The factors and indicators among a term's variables."""
    keys = {}
    for variable, values in evaluated.items():
        if variable.levels is not None:
            keys[variable.label] = pd.Categorical.from_codes(values, variable.levels)
        elif values.ndim == 1 and ((values == values.min()) | (values == values.max())).all():
            keys[variable.label] = pd.Categorical(values)
    return keys


def _thinnest_level(term: Term, frame: pd.DataFrame, cluster: Ints) -> tuple[int, str] | None:
    """The fewest clusters in a level of a factor or an indicator, or in a cell of several, if too few."""
    if not (keys := level_keys(evaluate_variables([term], frame))):
        return None
    level, example = find_patterns(keys.values(), len(frame))
    many = int(cluster.max()) + 1
    clusters = np.bincount(level if many == len(cluster) else pd.unique(level * many + cluster) // many)
    if clusters.min() >= THIN_LEVEL:
        return None
    row = example[clusters.argmin()]
    return int(clusters.min()), " and ".join(
        f"{name} is {first_few([key[row]])}" for name, key in keys.items()
    )


def recurrent_events(study: Study, maximum: Maximum) -> list[str]:
    """The model's variance takes a person's events as independent. Say so if they cluster more than that."""
    if (name := study.recurring) is None:
        return []
    if not study.has_subjects or study.options.excess:
        return [
            "Events recur in the same people, and the model's variance takes them as independent, so the "
            'limits may be too narrow. Use variance="robust".'
        ]
    people = study.people(name)
    observed, expected = np.zeros((2, len(people)))
    for block, person in study.by_row(people, 1):
        block = maximum.parametrisation.condition(block)
        weights = np.exp(block.unit_offset) + np.isinf(block.unit_offset)
        np.add.at(observed, person, block.events_by_unit / weights)
        np.add.at(expected, person, maximum.family.means(block, maximum.parameters) / weights)
    return overdispersed_people(study, name, observed, expected)


def overdispersed_people(study: Study, name: str, observed: Floats, expected: Floats) -> list[str]:
    """From each person's events, unweighted. The column `name` tells the people apart."""
    excess = np.sum((observed - expected) ** 2 - observed)
    # Dean and Lawless's score test, and an excess that is large enough to matter.
    if excess < max(2.5 * np.sqrt(2 * expected @ expected), 0.1 * observed.sum()):
        return []
    remedy = 'variance="robust"' if study.roles and study.roles.id else f"cluster={name!r}"
    if any(term.smooth and term.smooth.is_random for term in study.design.terms):
        remedy = f"a random intercept for each person, (1 | {name})"
    return [
        f"Events recur in the same people, and vary {1 + excess / observed.sum():.1f} times as much as the "
        f"model's variance allows, so the limits are too narrow. Use {remedy}."
    ]
