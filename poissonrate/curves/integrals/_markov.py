"""State probabilities and times in state of a Markov chain with piecewise-constant rates."""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.integrals._bands import Bands
from poissonrate.curves.rates._dual import ENDLESS, FAR, Dual, where
from poissonrate.curves.rates._indexing import along


def exponential(matrices: Floats, directions: Floats, size: Floats) -> tuple[Floats, Floats]:
    """exp(A) for a stack (..., z, z), and its Fréchet derivatives in `directions` (..., r, z, z).

    Taylor's series, then squaring; `size` bounds the norm of each A. SciPy's ``expm_frechet`` takes one
    matrix at a time, and we need hundreds of thousands. This way also keeps impossible moves at exactly 0.
    """
    squarings = np.ceil(np.log2(np.maximum(4 * size, 1))).astype(int)
    scale = 0.5 ** squarings[..., None, None]
    small, nudges = matrices * scale, directions * scale[..., None]
    identity = np.eye(matrices.shape[-1])
    power, slopes = identity + np.zeros_like(small), np.zeros_like(nudges)
    for n in range(12, 0, -1):
        slopes = (nudges @ power[..., None, :, :] + small[..., None, :, :] @ slopes) / n
        power = identity + small @ power / n
    for done in range(squarings.max()):
        more = squarings > done
        half = power[more]
        slopes[more] = slopes[more] @ half[:, None] + half[:, None] @ slopes[more]
        power[more] = half @ half
    return power, slopes


@dataclass(frozen=True, eq=False)
class Chain:
    """Transitions between numbered states, one for each source of the `Bands`, from the state `initial`."""

    origins: Ints
    targets: Ints
    states: int
    initial: int

    def reachable(self) -> Bools:
        """The states that people can be in."""
        moves = np.zeros((self.states, self.states), dtype=bool)
        moves[self.origins, self.targets] = True
        return np.asarray(_reachable(moves)[self.initial])

    def probabilities(self, bands: Bands) -> Dual:
        """p(t) = p(start)·Π exp(Q·width)."""
        return self._walk(bands, self.states)

    def time_in_state(self, bands: Bands) -> Dual:
        """∫ p(u) du: the upper right block of exp([[Q, I], [0, 0]]·width) is ∫ exp(Qu) du."""
        both = self._walk(bands, 2 * self.states)
        reached, spent = both[:, : self.states], both[:, self.states :]
        endless = bands.times > ENDLESS
        if not endless.any():
            return spent
        ahead = self._ever_after(bands, reached[:, :, int(np.argmax(endless[0]))])
        return where(endless[:, None], spent + ahead[:, :, None], spent)

    def _moves(self, size: int) -> Floats:
        """The generator of each transition at a rate of 1, in the corner of a matrix of this size."""
        moves, each = np.zeros((len(self.origins), size, size)), np.arange(len(self.origins))
        moves[each, self.origins, self.targets], moves[each, self.origins, self.origins] = 1, -1
        return moves

    def _walk(self, bands: Bands, size: int) -> Dual:
        """Carry the state vector and its gradient over every finite piece."""
        widths = np.where(bands.widths < ENDLESS, bands.widths, 0)
        # An infinite rate need only be so large that it empties its state at once.
        flows = np.stack(
            [np.where(r.value < ENDLESS, r.value * widths, 1e3 * (widths > 0)) for r in bands.rates], -1
        )
        moves = self._moves(size)
        generator, clocks = np.einsum("rpm,mij->rpij", flows, moves), np.arange(size - self.states)
        generator[..., clocks, self.states + clocks] = widths[..., None]
        rows, pieces = flows.shape[:2]
        estimated = [(n, r.gradient, r.columns) for n, r in enumerate(bands.rates) if r.gradient]
        nudges = np.zeros((rows, pieces, len(estimated), size, size))
        for k, (n, design, _) in enumerate(estimated):
            flow = np.where(bands.rates[n].value < ENDLESS, design.factor * widths, 0)
            nudges[:, :, k] = flow[..., None, None] * moves[n]
        steps, slopes = exponential(generator, nudges, 2 * flows.sum(-1))
        value = np.zeros((rows, pieces + 1, 1, size))
        value[:, 0, 0, self.initial] = 1
        for piece in range(pieces):
            value[:, piece + 1] = value[:, piece] @ steps[:, piece]
        gradient = np.zeros((rows, pieces + 1, bands.parameters, size))
        for n, (_, design, columns) in enumerate(estimated):
            gradient[:, 1:, columns] += design.unscaled()[..., None] * (value[:, :-1] @ slopes[:, :, n])
        for piece in range(pieces if estimated else 0):
            gradient[:, piece + 1] += gradient[:, piece] @ steps[:, piece]
        return Dual(
            along(value, bands.reached)[:, :, 0].transpose(0, 2, 1),
            along(gradient, bands.reached).transpose(0, 3, 1, 2),
        )

    def _ever_after(self, bands: Bands, entering: Dual) -> Dual:
        """Time in each state over the open last band: τ = p·(−Q)⁻¹ among the transient states."""
        rates = bands.point_rates()[:, :, int(np.argmax(bands.times[0] > ENDLESS))]
        moves = self._moves(self.states)
        generator = np.einsum("mr,rij->mij", rates.value, moves)
        leads = _reachable(generator > 0)
        passing = np.asarray((leads & ~leads.transpose(0, 2, 1)).any(2))
        among = passing[:, :, None] & passing[:, None]
        stays = np.linalg.inv(np.where(among, -generator, np.eye(self.states))) * (among & leads)
        time = np.einsum("mi,mij->mj", entering.value, stays)
        inflow = entering.gradient + np.einsum("mi,rij,mrk->mjk", time, moves, rates.gradient, optimize=True)
        for_ever = ~passing & ((entering.value > 0)[:, :, None] & leads).any(1)
        return Dual(np.where(for_ever, FAR, time), stays.transpose(0, 2, 1) @ inflow)


def _reachable(moves: Bools) -> Bools:
    """Whether state j can be reached from state i, in any number of moves or none."""
    leads = moves | np.eye(moves.shape[-1], dtype=bool)
    for _ in range(moves.shape[-1].bit_length()):
        leads = leads @ leads
    return leads
