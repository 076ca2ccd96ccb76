"""Numbers rounded for reading, never so far that they mislead."""

import math

DIGITS = 3


def number(value: float, digits: int = DIGITS, decimals: int = 0) -> str:
    """At least `digits` significant digits and `decimals` places. A missing value is empty.

    >>> [number(x) for x in (0.012345, 9.996, 12345.6, 1e-9, 0.0, math.inf)]
    ['0.0123', '10.0', '12,346', '1.00e-09', '0', 'inf']
    """
    if not math.isfinite(value) or value == 0:
        return "" if math.isnan(value) else f"{value + 0.0:g}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if not -6 < exponent < 12:
        return f"{value:.{max(digits - 1, exponent + decimals if decimals else 0)}e}"
    return f"{value:,.{max(digits - 1 - exponent, decimals)}f}"


def amount(value: float) -> str:
    """A count or a total: whole if it is whole but for rounding error, and otherwise to a tenth at least."""
    whole = abs(value) < 1e15 and math.isclose(value, round(value), rel_tol=1e-12)
    return f"{value:,.0f}" if whole else number(value, 2, 1)


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def _places(value: float, digits: int) -> int:
    """The decimal places that show so many significant digits."""
    return max(max(digits, 1) - 1 - int(f"{value:.{max(digits, 1) - 1}e}".partition("e")[2]), 0)


def interval(estimate: float, low: float, high: float, digits: int = DIGITS, *, ratio: bool = False) -> str:
    """An estimate with its limits, all to the same places, which are enough to tell the limits apart.

    Ratios below 1 get one digit less, so that 0.85 has the places of 1.18, as journals print them. A limit
    that is far smaller than the estimate keeps places of its own.

    >>> interval(0.853, 0.721, 1.009, ratio=True), interval(1.0004, 1.0002, 1.0006, ratio=True)
    ('0.85 (0.72 to 1.01)', '1.0004 (1.0002 to 1.0006)')
    >>> interval(14, 5.63, 28.84), interval(1.5, 0.00012, 3)
    ('14.0 (5.6 to 28.8)', '1.50 (0.00012 to 3.00)')
    """
    values, width = (estimate, low, high), abs(high - low)
    apart = max(math.ceil(-math.log10(width)), 0) if 1e-12 * abs(high) < width < math.inf else 0
    wanted = [max(digits - (value < 1 if ratio else k > 0), 1) for k, value in enumerate(values)]
    needs = [_places(x, n) for x, n in zip(values, wanted, strict=True) if 1e-5 <= abs(x) < 1e12] or [0]
    places = max(apart, *(need for need in needs if need <= max(needs[0], apart) + 2))

    def write(value: float, least: int) -> str:
        if 1e-5 <= abs(value) < 1e12 or not math.isfinite(value) or value == 0:
            return number(value, least, places)
        return number(value, digits, apart)

    texts = [write(value, least) for value, least in zip(values, wanted, strict=True)]
    if math.isnan(low) and math.isnan(high):
        return texts[0]
    return "{} ({} to {})".format(*(text or "?" for text in texts))


def exponentiated(value: float, low: float, high: float, digits: int, *, ratio: bool) -> str:
    """`interval` from logarithms. What a float cannot hold is not passed off as 0 or infinite."""
    logs = (value, low, high)
    if all(abs(x) < 700 or not math.isfinite(x) for x in logs):
        return interval(math.exp(value), math.exp(low), math.exp(high), digits, ratio=ratio)
    return "{} ({} to {})".format(*(f"exp({x:.6g})" for x in logs))
