"""Finding, before the fit, the rates whose estimate is 0.

The likelihood rises for ever along a direction that leaves the log rate of every event alone, raises none
of the others and lowers some. Such directions lie in the null space of the events' rows, which is usually
empty; if it is not, linear programs find every row that can be lowered.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import linalg, optimize, sparse

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Exposure, Matrix, Sparse
from poissonrate.errors import FitError
from poissonrate.estimation._conditioning import triangle_of
from poissonrate.estimation._products import at_events, event_gram, linear
from poissonrate.study._blocks import Block, each

NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Boundary:
    """A change of the working parameters to `free` ones followed by boundary ones.

    Each boundary parameter adds one for one to the log rate of some cell without events, and moves no
    other kind of cell. `cone` holds the rows, in those parameters, of any such cells whose fall does not
    follow from theirs. A unit step along `recession` lowers every such log rate by 1 or more.
    """

    change: Floats
    free: int
    cone: Floats
    recession: Floats


def find_boundary(blocks: Iterable[Block[Matrix]], to_blocks: Floats, penalised: Floats) -> Boundary | None:
    """The rows of `penalised`, in the working parameters, hold back whatever moves them, as events do."""
    return boundary_within(blocks, to_blocks, suspect_directions(blocks, to_blocks, penalised))


def suspect_directions(blocks: Iterable[Block[Matrix]], to_blocks: Floats, penalised: Floats) -> Floats:
    """Columns that span every direction along which the likelihood may rise for ever."""
    unseen = _null_space_of_events(blocks, to_blocks)
    if len(penalised) and unseen.shape[1]:
        unseen = unseen @ _null_space(penalised / np.abs(penalised).max() @ unseen)
    if unseen.shape[1]:
        unseen = unseen @ _spared_by_a_sample(blocks, to_blocks @ unseen)
    return unseen


def boundary_within(blocks: Iterable[Block[Matrix]], to_blocks: Floats, unseen: Floats) -> Boundary | None:
    """Looks at every distinct row along the directions `unseen`."""
    if not unseen.shape[1]:
        return None
    rows = _distinct_rows(blocks, to_blocks @ unseen)
    simple, to_simple = _simplify(rows)
    lowered, direction = _lowest_rows(simple)
    if not lowered.any():
        return None
    moving = _null_space(rows[~lowered])
    cone, to_rates = _simplify(rows[lowered] @ moving)
    recession = np.linalg.solve(to_rates, moving.T @ to_simple @ direction)
    outward = unseen @ moving
    free = _complement(outward)
    return Boundary(
        np.hstack([free, outward @ to_rates]),
        free.shape[1],
        _distinct(cone[(cone < 0).any(axis=1)])[0],
        recession / -(cone @ recession).max(),
    )


def _null_space_of_events(blocks: Iterable[Block[Matrix]], to_blocks: Floats) -> Floats:
    gram = to_blocks.T @ sum(each(blocks, event_gram, threads=True)) @ to_blocks
    if not linalg.lapack.dpotrf(gram - 1e-9 * np.eye(len(gram)))[1]:  # Every eigenvalue is above that.
        return np.zeros((len(gram), 0))
    suspects = linalg.eigh(gram, subset_by_value=(-np.inf, 1e-9))[1]
    if not suspects.shape[1]:
        return np.asarray(suspects)
    # A Gram matrix squares the condition, so the verdict comes from the rows themselves.
    root: Floats = np.zeros((0, suspects.shape[1]))
    for block in blocks:
        root = triangle_of(np.vstack([root, at_events(block, to_blocks @ suspects)]))
    return np.asarray(suspects @ _null_space(root))


def _spared_by_a_sample(blocks: Iterable[Block[Matrix]], directions: Floats) -> Floats:
    """The combinations of `directions` that a sample of the rows does not rule out.

    With one event to a band, the events leave every covariate free, and there are as many distinct rows as
    pairs of person and band. But a row that cannot be lowered in a sample cannot be lowered at all.
    """
    draw, found = np.random.default_rng(0), []
    for block in islice(blocks, 4):
        by_unit, by_cell = linear(block, directions)
        for unit, cell, _ in islice(block.exposure.entries(), 2):
            chosen = draw.choice(len(unit), min(len(unit), 500), replace=False)
            found.append(by_unit[unit[chosen]] + by_cell[cell[chosen]])
    rows = _moving_rows(found)
    if not len(rows):
        return np.eye(directions.shape[1])
    lowered, _ = _lowest_rows(_simplify(rows @ _complement(_null_space(rows)))[0])
    return _null_space(rows[~lowered])


def _complement(orthonormal: Floats) -> Floats:
    if not orthonormal.shape[1]:
        return np.eye(len(orthonormal))
    return np.asarray(np.linalg.qr(orthonormal, mode="complete")[0][:, orthonormal.shape[1] :])


def _moving_rows(parts: Sequence[Floats]) -> Floats:
    rows = _distinct(np.vstack(parts))[0]
    return np.asarray(rows[np.abs(rows).max(axis=1) > 1e-10])


def _null_space(rows: Floats) -> Floats:
    """Of rows whose scale is that of the working parameters, in which all the data's rows are orthonormal."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, sizes, directions = np.linalg.svd(triangle_of(rows))
    return np.asarray(directions[np.count_nonzero(sizes > 1e-10) :].T)


def _distinct(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, up to rounding error, and which of them each row is."""
    signature = np.round(rows @ np.random.default_rng(0).uniform(1, 2, (rows.shape[1], 2)), 12)
    _, example, kind = np.unique(signature @ [1, 1j], return_index=True, return_inverse=True)
    return rows[example], kind


def _distinct_rows(blocks: Iterable[Block[Matrix]], directions: Floats) -> Floats:
    """How the log rates with person-time change along each direction, leaving out those that do not."""
    found = []
    for block in blocks:
        (by_unit, unit_kind), (by_cell, cell_kind) = map(_distinct, linear(block, directions))
        units, cells = _kinds_that_meet(block.exposure, unit_kind, cell_kind)
        found.append(_distinct(by_unit[units] + by_cell[cells])[0])
    return _moving_rows(found)


def _kinds_that_meet(exposure: Exposure, unit_kind: Ints, cell_kind: Ints) -> tuple[Ints, Ints]:
    """The pairs of a kind of unit and a kind of cell that have person-time."""
    members = sparse.csr_array((np.ones(len(unit_kind)), (np.arange(len(unit_kind)), unit_kind)))
    if members.shape[1] * len(cell_kind) <= 2**24:
        cell, kind = exposure.indicator().transposed_dot(members).nonzero()
        return kind, cell_kind[cell]
    kinds = int(cell_kind.max()) + 1
    pairs = np.concatenate([np.unique(unit_kind[i] * kinds + cell_kind[j]) for i, j, _ in exposure.entries()])
    return pairs // kinds, pairs % kinds


def _simplify(rows: Floats) -> tuple[Floats, Floats]:
    """Change the basis so that some of the rows form an identity matrix; most others then become sparse."""
    pivots = linalg.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]]
    change = np.linalg.inv(rows[pivots])
    simple = rows @ change
    return np.where(np.abs(simple) < 1e-9, 0, simple), change


def _lowest_rows(rows: Floats) -> tuple[Bools, Floats]:
    """The rows that can be negative while none is positive, and a direction that makes them all so."""
    rows = rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
    # The rows of the identity bound the direction by 0, so rows without a negative entry hold by themselves.
    binding = sparse.csr_array(rows[(rows < 0).any(axis=1)])
    lowered, direction = np.zeros(len(rows), dtype=bool), np.zeros(rows.shape[1])
    while not lowered.all():
        step = _steepest(rows[~lowered].sum(axis=0), binding)
        more = (rows @ step < -NEGLIGIBLE) & ~lowered
        if not more.any():
            break
        lowered, direction = lowered | more, direction + step
    return lowered, direction


def _steepest(row: Floats, binding: Sparse) -> Floats:
    """The direction within [-1, 0] that lowers `row` most while it raises none of the `binding` rows."""
    solved = optimize.linprog(row, binding, np.zeros(binding.shape[0]), bounds=(-1, 0))
    if not solved.success:
        raise FitError(f"The search for rates of 0 failed ({solved.message}). Simplify the model.")
    return np.asarray(solved.x)


def limit_signs(rows: Floats, cone: Floats) -> Floats:
    """Where linear functions of the boundary parameters go in the limit: -inf, inf, 0, or NaN if anywhere."""
    if not rows.shape[1]:
        return np.zeros(len(rows))
    falls, rises = (rows > 0).any(axis=1), (rows < 0).any(axis=1)
    limits = np.select([falls & rises, falls, rises], [np.nan, -np.inf, np.inf], 0.0)
    mixed = np.flatnonzero(falls & rises)
    if len(cone) and len(mixed):
        binding = sparse.csr_array(cone / np.abs(cone).max(axis=1, keepdims=True))
        distinct, kind = _distinct(rows[mixed] / np.abs(rows[mixed]).max(axis=1, keepdims=True))
        # A row goes to -inf if no direction of recession raises it, and to inf if none lowers it.
        never = [[row @ _steepest(row, binding) > -NEGLIGIBLE for row in s * distinct] for s in (-1, 1)]
        limits[mixed] = np.select(list(np.array(never)), [-np.inf, np.inf], np.nan)[kind]
    return limits
