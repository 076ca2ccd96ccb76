"""Values that carry their gradient, so that the chain rule is written once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from poissonrate._core.arrays import Bools, Floats

# An infinite time or rate is held as FAR, so that 0 × infinity is 0 and no formula needs a special case.
# Whatever comes out above ENDLESS stands for infinity.
FAR = 1e60
ENDLESS = 1e40


def with_infinities(values: Floats) -> Floats:
    """Turn the stand-ins for infinity into the real thing."""
    return np.where(np.abs(values) > ENDLESS, np.copysign(np.inf, values), values)


@dataclass(frozen=True, eq=False)
class Dual:
    """An array, and its derivatives with respect to the parameters along one more, last, axis."""

    value: Floats
    gradient: Floats

    @classmethod
    def constant(cls, value: Floats, parameters: int = 0) -> "Dual":
        return cls(value, np.zeros((*value.shape, parameters)))

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.gradient[index])

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.gradient)

    def __add__(self, other: "Dual") -> "Dual":
        return Dual(self.value + other.value, self.gradient + other.gradient)

    def __sub__(self, other: "Dual") -> "Dual":
        return Dual(self.value - other.value, self.gradient - other.gradient)

    def __mul__(self, other: "Dual") -> "Dual":
        gradient = self.gradient * other.value[..., None] + other.gradient * self.value[..., None]
        return Dual(self.value * other.value, gradient)

    def __truediv__(self, other: "Dual") -> "Dual":
        ratio = self.value / other.value
        return Dual(ratio, (self.gradient - other.gradient * ratio[..., None]) / other.value[..., None])

    def chain(self, value: Floats, slope: Floats) -> "Dual":
        """f(self), given f and f' there."""
        return Dual(value, self.gradient * slope[..., None])

    def scaled(self, factor: Floats) -> "Dual":
        return self.chain(self.value * factor, factor)

    def exp(self) -> "Dual":
        value = np.exp(self.value)
        return self.chain(value, value)

    def sum(self, axis: int) -> "Dual":
        """Add up along an axis counted from the front, which is kept."""
        return Dual(self.value.sum(axis, keepdims=True), self.gradient.sum(axis, keepdims=True))

    def weighted_sum(self, weights: "Dual") -> "Dual":
        """``(weights * self).sum(axis=1)`` in one pass, for weights of shape (cases | 1, members, 1, 1)."""
        cases, members, *shape = self.value.shape
        size, flat = self.gradient.shape[-1], self.value.reshape(cases, members, -1)
        shares = weights.value[:, None, :, 0, 0]
        gradient = (shares @ self.gradient.reshape(cases, members, flat.shape[2] * size)).reshape(
            cases, flat.shape[2], size
        )
        if weights.gradient.shape[-1]:
            gradient = gradient + flat.swapaxes(1, 2) @ weights.gradient[:, :, 0, 0]
        return Dual((shares @ flat).reshape(cases, 1, *shape), gradient.reshape(cases, 1, *shape, size))

    def log_sum_exp(self, axis: int) -> "Dual":
        total = special.logsumexp(self.value, axis, keepdims=True)
        return Dual(total, self.scaled(special.softmax(self.value, axis)).sum(axis).gradient)

    def softmax(self, axis: int) -> "Dual":
        shifted = Dual(self.value - self.value.max(axis, keepdims=True), self.gradient).exp()
        return shifted / shifted.sum(axis)

    def reshape(self, *shape: int) -> "Dual":
        return Dual(self.value.reshape(shape), self.gradient.reshape(*shape, self.gradient.shape[-1]))

    def with_infinities(self) -> "Dual":
        return Dual(with_infinities(self.value), self.gradient)


def join(parts: Sequence[Dual], axis: int) -> Dual:
    """Concatenate along an axis counted from the front."""
    if len(parts) == 1:
        return parts[0]
    values, gradients = [part.value for part in parts], [part.gradient for part in parts]
    return Dual(np.concatenate(values, axis), np.concatenate(gradients, axis))


def where(condition: Bools, yes: Dual, no: Dual) -> Dual:
    return Dual(
        np.where(condition, yes.value, no.value), np.where(condition[..., None], yes.gradient, no.gradient)
    )
