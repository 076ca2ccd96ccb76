"""What a maximum of the partial likelihood says of each set, and what each line adds to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.progress import progress
from poissonrate.estimation._estimate import Linear
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._likelihood import Partial, SetSums, add_up
from poissonrate.estimation.profiled._within import anchors
from poissonrate.study._blocks import ModelMatrix

# Scores, rates and errors all start from the sums at the maximum. Those of so few units and cells are kept.
MOST_KEPT = 2**16
_kept: WeakKeyDictionary[Maximum, SetSums] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class SetRates:
    """In set s, a row x of the design has the log rate ``log_rate[s]`` + (x − ``centre[s]``)'β.

    Under the model, `log_rate` is independent from set to set and of the coefficients, with this `variance`.
    The excess of `centre` is that of the set's events, which all share it.
    """

    log_rate: Floats
    variance: Floats
    centre: Linear

    def take(self, sets: Ints) -> "SetRates":
        return SetRates(self.log_rate[sets], self.variance[sets], self.centre.take(sets))


def all_sums(maximum: Maximum) -> Iterator[SetSums]:
    family = maximum.family
    assert isinstance(family, Partial)
    live = maximum.parametrisation.live
    if maximum not in _kept and len(live) == 1 and sum(live[0].shape) <= MOST_KEPT:
        _kept[maximum] = family.sums(live[0], maximum.parameters)
    if maximum in _kept:
        return iter([_kept[maximum]])
    return (family.sums(block, maximum.parameters) for block in live)


def set_rates(maximum: Maximum, matrix: ModelMatrix) -> SetRates:
    """`matrix` is the one that was fitted."""
    estimate, embedding, parts = maximum.estimate, maximum.parametrisation.embedding, []
    for sums, raw in zip(all_sums(maximum), matrix.blocks, strict=True):
        by_unit, by_cell = map(estimate.locate, anchors(raw), matrix.positions)
        anchor, conditioned = by_unit.plus(by_cell), np.hstack([x.to_array() for x in anchors(sums.block)])
        centre = replace(anchor, free=anchor.free + (sums.centre - conditioned) @ embedding)
        log_rate = np.log(sums.rate) - sums.shift + sums.centre @ maximum.parameters
        variance = sums.relative_terms[0] / (sums.rate * sums.total) ** 2
        parts.append((log_rate, variance, centre.free, centre.excess, centre.size))
    log_rate, variance, *centres = map(np.concatenate, zip(*parts, strict=True))
    return SetRates(log_rate, variance, Linear(*centres))


def set_totals(maximum: Maximum) -> Floats:
    """Each set's events, weighted."""
    return np.concatenate([sums.events for sums in all_sums(maximum)])


def expected_by_line(maximum: Maximum, lines: int) -> Floats:
    """Weighted."""
    expected = np.zeros(lines)
    for sums in all_sums(maximum):
        expected[sums.block.line] += sums.expected()
    return expected


def scores_by_line(maximum: Maximum, lines: int) -> Floats:
    """For the free parameters."""
    scores = np.zeros((lines, maximum.parametrisation.free))
    for sums in all_sums(maximum):
        scores[sums.block.line] += sums.scores() @ maximum.parametrisation.embedding
    return scores


def rate_influence(maximum: Maximum, cluster: Ints, group: Ints, share: Floats) -> Floats:
    """Each cluster's pull on Σ share · log rate over the sets of each group, under Breslow's ties.

    `cluster` is given for each line. A set whose `group` is -1 is in none.
    """
    influence = np.zeros((int(cluster.max()) + 1, int(group.max()) + 1))
    for sums in all_sums(maximum):
        block, own = sums.block, group[sums.block.set_numbers]
        weight = share[block.set_numbers] / sums.events
        present, members = np.unique(own[own >= 0]), cluster[block.line]
        for part in blocks(len(present), max(2**22 // max(block.shape), 1)):
            by_set = (own[:, None] == present[part]) * weight[:, None]
            observed = add_up(
                block.event_unit, by_set[sums.event_set] * block.events[:, None], block.shape[0]
            )
            influence[:, present[part]] += add_up(members, observed - sums.over_sets(by_set), len(influence))
    return influence


def rate_products(maximum: Maximum, cluster: Ints, others: Floats, *, apart: bool) -> tuple[Floats, Floats]:
    """For each risk set, the sums over the clusters of pull² and of pull · `others`, on its log rate.

    `apart` says that no cluster is in a set twice, which makes the work linear.
    """
    squares, products = [], []
    for sums in all_sums(maximum):
        block, (u, v), members = sums.block, sums.factors(sums.rate), cluster[sums.block.line]
        at_risk = v[:, None] * block.exposure.transposed_dot(u[:, None] * others[members])
        observed = others[members[block.event_unit]] * block.events[:, None]
        total = add_up(sums.event_set, observed, sums.count) - add_up(block.sets, at_risk, sums.count)
        products.append(total / sums.events[:, None])
        squares.append((_squares_apart(sums) if apart else _squares(sums, members)) / sums.events**2)
    return np.concatenate(squares), np.concatenate(products)


def _squares_apart(sums: SetSums) -> Floats:
    block, (u, v) = sums.block, sums.factors(sums.rate)
    at_events = block.events * (block.events - 2 * u[block.event_unit] * v[block.event_cell])
    at_risk = v**2 * block.exposure.transposed_dot(u**2)
    return add_up(sums.event_set, at_events, sums.count) + add_up(block.sets, at_risk, sums.count)


def _squares(sums: SetSums, members: Ints) -> Floats:
    block, (u, v), total = sums.block, sums.factors(sums.rate), np.zeros(sums.count)
    at_risk = sparse.csc_array((u, (np.arange(len(u)), members)))
    shape = sums.count, at_risk.shape[1]
    observed = sparse.csc_array((block.events, (sums.event_set, members[block.event_unit])), shape)
    for part in progress(list(blocks(shape[1], max(2**22 // len(v), 1))), "Clusters"):
        expected = add_up(
            block.sets, v[:, None] * block.exposure.transposed_dot(at_risk[:, part]), sums.count
        )
        total += ((observed[:, part].toarray() - expected) ** 2).sum(axis=1)
    return total


def part_of_score(maximum: Maximum, chosen: Floats, share: Floats) -> tuple[Floats, Floats]:
    """What the `chosen` lines, which have no events, add to a `share` of each set's score: by line, by set.

    For Breslow's ties.
    """
    embedding, by_set = maximum.parametrisation.embedding, []
    by_line = np.zeros((len(chosen), embedding.shape[1]))
    for sums in all_sums(maximum):
        block, centre = sums.block, sums.centre
        u, v = sums.factors(sums.rate * share[block.set_numbers])
        u = u * chosen[block.line]
        expected = add_up(block.sets, v * block.exposure.transposed_dot(u), sums.count)
        by_set.append((expected[:, None] * centre - sums.set_moments(u, v)) @ embedding)
        centres = u[:, None] * block.exposure.dot(v[:, None] * centre[block.sets])
        by_line[block.line] += (centres - sums.unit_moments(u, v)) @ embedding
    return by_line, np.vstack(by_set)
