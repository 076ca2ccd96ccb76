"""Fits of small, weak tables and their profile limits, against many starts of scipy on the plain likelihood.

    python tests/reference/brute_force.py excess 0 200    # or err, or identity; the seeds from 0 to 199

A limit agrees if the best point there has fallen by 1.92, or lies on the edge of the valid rates, and no
point beyond it has fallen less. An infinite limit agrees if a point very far out has fallen less.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import poissonrate as pr

FALL, CLOSE = stats.chi2.ppf(0.95, 1) / 2, 2e-3
MODELS = {
    "excess": [
        ("x",),
        ("x", "a"),
        ("x", "w"),
        ("a", "b", "c"),
        ("x", "b", "c"),
        ("x", "xx"),
        ("x", "a", "xa"),
    ],
    "identity": [("x",), ("x", "a"), ("x", "w"), ("a", "b", "c"), ("x", "b", "c"), ("x", "xx")],
    "err": [("z",), ("a", "z"), ("x", "z"), ("b", "c", "z"), ("z", "zz"), ("x", "z", "v"), ("near", "z")],
}
DOSES = ("z", "zz", "v")


def table(kind, seed):
    """The rows, and the columns of the model."""
    rng = np.random.default_rng([len(kind), seed])
    n, names = int(rng.integers(6, 17)), MODELS[kind][seed % len(MODELS[kind])]
    x, w = rng.integers(-10, 11, (2, n)) / 10
    z, v = rng.choice([0, 0, 0.2, 0.5, 1, 2, 4], (2, n))
    a, level = rng.permutation(n) % 2, rng.permutation(n) % 3
    rows = pd.DataFrame({"x": x, "w": w, "a": a, "b": level == 1, "c": level == 2, "z": z, "v": v}) * 1.0
    rows = rows.assign(
        xx=x * x, xa=x * a, zz=z * z, near=(z / 2 + w).round(1), y=rng.integers(5, 21, n) * 1.0
    )
    rows["e"] = (rows.y * rng.uniform(0.1, 0.6, n) * rng.choice([0.3, 1, 3])).round(1) + 0.1
    risk = rows.y * rng.choice([0.05, 0.15, 0.4]) * np.exp(rng.normal(0, 0.7) * x + rng.normal(0, 0.7) * a)
    means = {"excess": rows.e + risk, "identity": risk, "err": risk * (1 + rng.choice([-0.2, 0, 0.5, 2]) * z)}
    rows["d"] = rng.poisson(means[kind] * rng.gamma(*[(1e6, 1e-6), (4, 0.25)][int(rng.random() < 0.3)], n))
    if not rows.d.any() or np.linalg.matrix_rank(design(rows, names)) <= len(names):
        return table(kind, seed + 42_000_000)
    return rows[["d", "y", "e", *names]], names


def design(rows, names):
    return np.column_stack([np.ones(len(rows)), *(rows[name] for name in names)])


def fitted(kind, rows, names):
    doses = [name for name in names if name in DOSES]
    options = {"excess": {"expected": "e", "excess": True}, "identity": {"link": kind}, "err": {"err": doses}}
    terms = " + ".join(["1", *(name for name in names if name not in doses)])
    return pr.fit(f"d ~ {terms}", rows, person_time="y", **options[kind])


def best_excess(rows, names, held, effort):
    """The greatest log-likelihood, and where; `held` is None, or a coefficient's place and its value."""
    rng, x, (d, y, e) = np.random.default_rng(1), design(rows, names), rows[["d", "y", "e"]].to_numpy().T
    offset = np.log(y)
    if held:
        x, offset = np.delete(x, held[0], axis=1), offset + held[1] * x[:, held[0]]

    def loss(b):
        logs = offset + x @ b
        means = np.exp(logs.clip(max=12))
        over = (logs - 12).clip(0)
        return means @ (1 + over) - d @ np.log(e + means), (means - d * means / (e + means)) @ x

    # Planes through a few rows, each at its own excess or far below, come near every face at infinity.
    count, size = 400 * effort, x.shape[1]
    chosen = rng.random((count, len(d))).argsort(axis=1)[:, :size]
    depth = rng.choice([0, 0, 0, 0, 2, 6, 30, 300], (count, size)) * rng.uniform(0.5, 2, (count, size))
    depth *= np.where(rng.random((count, 1)) < 0.3, 1 + abs(held[1]) / 10 if held else 10, 1)
    targets = (np.log((d - e).clip(0.1)) - offset)[chosen] - depth
    starts = (np.linalg.pinv(x[chosen]) @ targets[..., None])[..., 0]
    starts = np.vstack([starts[np.abs(starts).max(axis=1) < 1e6], rng.normal(0, 3, (50, size))])
    logs = offset + starts @ x.T
    means = np.exp(logs.clip(max=12))
    losses = (means * (1 + (logs - 12).clip(0)) - d * np.log(e + means)).sum(axis=1)
    # The best start for each set of rows that have an excess.
    order = np.argsort(losses)
    order = order[np.sort(np.unique((means[order] > 0.05) @ 2.0 ** np.arange(len(d)), return_index=True)[1])]
    tried = [*starts[order[: 4 * effort]], *starts[-effort:]]
    found = min((optimize.minimize(loss, b, jac=True, method="BFGS") for b in tried), key=lambda r: r.fun)
    return -found.fun - e.sum() - special.gammaln(d + 1).sum(), found.x


def best_linear(kind, rows, names, held, effort):
    """The rate is exp(u·b)·(v·w) with v·w ≥ 0. For err=, w is exp(intercept)·(1, γ), and w₀ = 0 is γ = ∞."""
    rng, (d, y) = np.random.default_rng(1), rows[["d", "y"]].to_numpy().T
    logged = [name for name in names if kind == "err" and name not in DOSES]
    u, v = design(rows, logged)[:, 1:], design(rows, [name for name in names if name not in logged])
    split, unit = u.shape[1], np.eye(1 + len(names))
    valid = np.hstack([0 * u, v]) if kind == "identity" else np.vstack([np.hstack([0 * u, v]), unit[split]])
    origin, moves = np.zeros(len(unit)), unit
    if held:
        k, value = held
        if kind == "err" and k > split:  # At w₀ = 0 an invalid γ would pass unseen.
            bounds = [(value, value) if j == k else (None, None) for j in range(split + 1, len(unit))]
            if optimize.linprog(0 * v[0, 1:], -v[:, 1:], v[:, 0], bounds=bounds).status:
                return -np.inf, origin
        at = k if kind == "identity" or k > split else k - 1 if k else split
        if kind == "err" and k > split:
            moves = unit.copy()
            moves[:, split] = (unit[split] + value * unit[k]) / np.hypot(1, value)
        else:
            origin[at] = np.exp(min(value, 50)) if kind == "err" and not k else value
        moves = np.delete(moves, at, axis=1)

    def loss(free):
        point = origin + moves @ free
        scale, factor = y * np.exp((u @ point[:split]).clip(-300, 30)), v @ point[split:]
        safe = factor.clip(1e-12)
        value = scale @ factor - d @ (np.log(scale * safe) + (factor - safe) / safe)
        return value, np.append((scale * factor - d) @ u, (scale - d / safe) @ v) @ moves

    rule = {"type": "ineq", "fun": lambda f: valid @ (origin + moves @ f), "jac": lambda f: valid @ moves}
    # Starts are drawn in towards a point well within the valid rates.
    slack, room = np.column_stack([-valid @ moves, np.ones(len(valid))]), [(-1e3, 1e3)] * moves.shape[1]
    centre = optimize.linprog(
        -np.eye(len(room) + 1)[-1], slack, valid @ origin, bounds=[*room, (None, 0.05)]
    ).x
    best, centre = (-np.inf, origin), np.where(np.abs(valid @ moves).any(axis=0), centre[:-1], 0)
    for k in range(4 * effort if kind == "err" else 2 * effort):
        start = np.append(rng.normal(0, min(k, 2), split), rng.exponential(1, v.shape[1]) ** 2)
        start[split:] *= d.sum() / (y * np.exp(u @ start[:split]) @ np.abs(v @ start[split:]))
        drawn = (centre + (start @ moves - centre) * share for share in 0.7 ** np.arange(40))
        found = optimize.minimize(
            loss,
            next((at for at in drawn if rule["fun"](at).min() > 0), start @ moves),
            jac=True,
            method="SLSQP",
            constraints=rule,
            options={"ftol": 1e-11, "maxiter": 100},
        )
        point = origin + moves @ found.x
        if (valid @ point).min() >= -1e-8 * np.abs(point[split:]).max():
            means = y * np.exp((u @ point[:split]).clip(-300, 30)) * (v @ point[split:]).clip(0)
            best = max(
                best,
                (np.nan_to_num(stats.poisson.logpmf(d, means).sum(), nan=-1e300), point),
                key=lambda b: b[0],
            )
    return best


def best_finite_err(rows, names, held, effort):
    """In the model's own parameters, which suits rates of 0 better, and an infinite γ worse."""
    rng, (d, y), x = np.random.default_rng(1), rows[["d", "y"]].to_numpy().T, design(rows, names)
    dose = np.array([False, *(name in DOSES for name in names)])
    origin, moves = np.zeros(len(dose)), np.eye(len(dose))
    if held:
        origin[held[0]], moves = held[1], np.delete(moves, held[0], axis=1)

    def loss(free):
        point = origin + moves @ free
        scale, factor = y * np.exp((x @ (point * ~dose)).clip(-300, 30)), 1 + x @ (point * dose)
        safe = factor.clip(1e-12)
        value = scale @ factor - d @ (np.log(scale * safe) + (factor - safe) / safe)
        return value, np.where(dose, (scale - d / safe) @ x, (scale * factor - d) @ x) @ moves

    rule, best = optimize.LinearConstraint(x * dose @ moves, -1 - x @ (origin * dose)), (-np.inf, origin)
    for _ in range(effort):
        gamma, weights = dose * rng.exponential(1, len(dose)) ** 2, d + 10 ** -rng.uniform(0, 4)
        gaps = np.log((d + 0.1) / y) - x @ (origin * ~dose)
        beta = np.linalg.lstsq(weights[:, None] * (x * ~dose @ moves), weights * gaps, rcond=None)[0]
        found = optimize.minimize(loss, beta + gamma @ moves, jac=True, constraints=rule, tol=1e-11)
        point = origin + moves @ found.x
        if (factor := 1 + x @ (point * dose)).min() > -1e-12:
            height = stats.poisson.logpmf(d, y * np.exp(x @ (point * ~dose)) * factor.clip(0)).sum()
            best = (height, point) if height > best[0] else best
    return best


def best(kind, rows, names, held=None, effort=1):
    if kind == "excess":
        return best_excess(rows, names, held, effort)
    found = [best_linear(kind, rows, names, held, effort)]
    if kind == "err" and effort > 10:
        found.append(best_finite_err(rows, names, held, effort))
    return max(found, key=lambda pair: pair[0])


def check_limit(kind, rows, names, floor, k, sign, limit):
    """What is wrong with it, if anything."""

    def height(value, effort=1):
        return best(kind, rows, names, (k, value), effort)[0] - floor

    if np.isinf(limit):
        far = sign * (1e6 if names[k - 1] in DOSES and k else 25 if kind == "err" else 1000)
        within = any(height(far, effort) > -CLOSE for effort in (1, 20))
        return None if within and limit * sign > 0 else "open, but should end"
    step = 1e-4 * (1 + abs(limit))
    if not any(height(limit - sign * s, effort) > -CLOSE for effort in (1, 20) for s in (0, step)):
        return "too wide"
    beyond = {"excess": (1, 2e3, 2e4, 2e5, 2e6), "err": (1, 3e3, 3e4, 1e5), "identity": (1,)}[kind]
    heights = [height(limit + sign * step * s) for s in beyond]
    return f"too narrow {np.round(heights, 3)}" if max(heights) > 10 * CLOSE else None


def check(kind, seed):
    """The outcome, and the details of any miss."""
    rows, names = table(kind, seed)
    top, where = best(kind, rows, names, effort=6)
    try:
        fit = fitted(kind, rows, names)
    except pr.FitError as error:
        at = sum(name not in DOSES for name in names)
        if kind == "err" and where[at] < 1e-5 * np.abs(where[at:]).max():
            return "rightly refused, as γ is infinite", ""
        return "fit refused", f"{where.round(3)} {error}"
    if fit.llf > top + CLOSE:
        top = max(top, best(kind, rows, names, effort=60)[0])
    if abs(fit.llf - top) > CLOSE:
        return (
            "estimate missed",
            f"{fit.llf:.4f} at {fit.params.to_numpy().round(2)}, not {top:.4f} at {where.round(2)}",
        )
    try:
        limits = fit.conf_int(method="profile").to_numpy()
    except pr.FitError as error:
        return "limits refused", f"{fit.params.to_numpy().round(2)} {error}"
    misses = [
        f"coefficient {k}, side {sign}, {limit:.5g}: {wrong}"
        for k, both in enumerate(limits)
        for sign, limit in zip((-1, 1), both, strict=True)
        if (wrong := check_limit(kind, rows, names, fit.llf - FALL, k, sign, limit))
    ]
    return (
        ("limit missed", f"{fit.params.to_numpy().round(2)} " + "; ".join(misses))
        if misses
        else ("agrees", "")
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kind, outcomes = sys.argv[1], Counter()
    for seed in range(*map(int, sys.argv[2:4])):
        try:
            outcome, details = check(kind, seed)
        except Exception as error:
            outcome, details = "crashed", repr(error)
        outcomes[outcome] += 1
        if details:
            print(seed, outcome, details, flush=True)
    print(dict(outcomes))
