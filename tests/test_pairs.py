"""Features in pairs: each works or is refused, as the table in docs/limits.md says.

One oscillator takes on any set of features. The expected values come from SciPy, or from a
plain loop, and from differences of those.
"""

from functools import cache, partial
from itertools import combinations

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.targets.full import functions
from odesmith.targets.plain import features
from odesmith.templates.solver import SolverError
from scipy.integrate import solve_ivp

from .support import ROOT

FEATURES = (
    *("switches", "events", "stiff", "algebraic", "implicit", "beta", "noise", "lags"),
    *("maps", "fixed step", "energy", "large", "backward", "batch", "fit"),
    *("outputs", "tables", "schedules", "arrays", "measures"),
    *("constraints", "sliding", "resume", "plain"),
)
K, WALL, KICK, END, H = 1.3, -0.3, 0.1, 2.5, 0.1
PUSH = {"x": [-3, -1, 0, 1, 3], "y": [0, 0.2, 0, 0.2, 0]}


def described(on):
    way = -1 if "backward" in on else 1
    force = "k*x*(1 + 3*(x < 0))" if "switches" in on else "k*x"
    keys = {"equations": [], "span": (0, way * END), "initial": {"x": 1}, "errors": {}}
    now, rate, inertia, at = "", "x'", "x''", way * 0.5
    if "maps" in on:
        now, rate, inertia, at = "[n]", "x", f"(x[n+1] - 2*x[n] + x[n-1])/{H}^2", 5
        force = force.replace("x", "x[n]")
        keys["span"], keys["initial"]["x[-1]"] = (0, way * round(END / H)), 1
    else:
        keys["initial"]["x'"] = 0
    if "tables" in on:
        keys["tables"] = {"push": PUSH}
        force += f" + push(n*{H})" if now else " + push(t)"
    if "algebraic" in on:
        keys["equations"].append(f"z{now} + z{now}^3 = {force} + ({force})^3")
        keys["initial"]["z"], force = 1, f"z{now}"
    if "stiff" in on:
        follower = (
            "w[n+1] = (w[n] + 1e5*x[n])/(1 + 1e5)" if now else f"w' = {-way}e5*(w - x)"
        )
        keys["equations"].append(follower)
        keys["initial"]["w"] = 1
    if "lags" in on:
        inertia += " + lam*x[n+2]" if now else f" + {way}*lam*x'''"
        keys["errors"]["lam"] = {"kind": "lambda", "size": 1e-3}
    left = f"{inertia} + {force}"
    keys["equations"].append(
        f"{left} + ({left})^3/9 = 0" if "implicit" in on else f"{left} = 0"
    )
    if "events" in on:
        mirrored = {"x": f"2*{WALL} - x", "x[-1]": f"2*{WALL} - x[-1]"}
        keys["events"] = [
            {"when": f"x < {WALL}", "set": mirrored if now else {"x'": "-x'"}}
        ]
    if "schedules" in on:
        kicked = {"at": [2 * at], "set": {rate: f"{rate} + {KICK}"}}
        keys["events"] = [*keys.get("events", []), kicked]
    if "arrays" in on:
        keys["equations"].append("u[n+1] = 0.9*u[n]" if now else "u'' = -u")
        keys["initial"] |= {"u": [1, 2]} | ({} if now else {"u'": [0, 0]})
    if "constraints" in on:
        keys["equations"] += [
            "q[n+1] = mu[n]" if now else "q'' = mu",
            f"q{now} = x{now}^2",
        ]
        keys["initial"] |= {"q": 1, "mu": 0}
    if "sliding" in on:
        chaser = (
            "s[n+1] - s[n] = 0.1 - sign(s[n+1] - s[n])"
            if now
            else f"s' = {-5 * way}*sign(s - x)"
        )
        keys["equations"].append(chaser)
        keys["initial"]["s"] = 1.5
    if "outputs" in on:
        keys["outputs"] = {"y": f"k*x{now}"}
    if "measures" in on:
        late = "n > 24.5" if now else f"{way}*t > {END - 1e-9}"
        keys["measures"] = {"last": {"value": f"x{now}", "when": late}}
        keys["measures"] |= {} if now else {"moved": {"integral": "x'"}}
    if "beta" in on:
        keys["errors"]["kick"] = {"kind": "beta", "state": rate, "at": at}
    if "noise" in on:
        keys["errors"]["hiss"] = {"kind": "noise", "state": rate, "intensity": 1e-8}
    if "energy" in on:
        keys["potential"] = "k*x^2/2" + "*(1 + 3*(x < 0))" * ("switches" in on)
        keys["potential"] += " + dot(u, u)/2" * ("arrays" in on)
    if methods := fixed_methods(on):
        keys["methods"] = ["dop853", "radau", *methods]
    return odesmith.Model(parameters={"k": K}, order=1, **keys)


def fixed_methods(on):
    return ["trapezoid"] * ("fixed step" in on) + ["energy-c"] * ("energy" in on)


@cache
def expected(on, k, kicks=()):
    """x at the end, with some kicks to the velocity: each a time and a size."""
    way = -1 if "backward" in on else 1

    def force(t, x):
        push = np.interp(t, *PUSH.values()) if "tables" in on else 0
        return k * x * (4 if x < 0 and "switches" in on else 1) + push

    if "maps" in on:
        x = last = 1.0
        for n in range(1, round(END / H) + 1):
            x, last = 2 * x - last - H**2 * force((n - 1) * H, x), x
            x += sum(size for at, size in kicks if at == n)
            if "events" in on and x < WALL:
                x, last = 2 * WALL - x, 2 * WALL - last
        return x

    def wall(t, y):
        return y[0] - WALL if "events" in on else 1

    wall.terminal, wall.direction = True, -1
    t, y = 0, [1, 0]
    for at, size in [*sorted(kicks, key=lambda kick: abs(kick[0])), (way * END, 0)]:
        while t != at:
            found = solve_ivp(
                lambda t, y: [y[1], -force(t, y[0])],
                (t, at),
                y,
                "DOP853",
                events=wall,
                rtol=1e-11,
                atol=1e-13,
            )
            t, y = found.t[-1], found.y[:, -1] * [1, -1 if found.status else 1]
        y = y + [0, size]
    return y[0]


def expected_spread(on, end, kicks):
    """Noise is many small kicks."""
    times = np.arange(1, end + 1) if "maps" in on else end * (np.arange(40) + 0.5) / 40
    effects = [
        (expected(on, K, (*kicks, (t, 1e-5))) - expected(on, K, kicks)) / 1e-5
        for t in times
    ]
    return np.sqrt(1e-8 * abs(end) * np.mean(np.square(effects)))


def trials(on, model):
    """A check of the states, then checks of all that rests on derivatives."""
    module = odesmith.build(model, target="plain" if "plain" in on else "full")
    backend = {} if "plain" in on else {"backend": "numpy"}
    end, options = model.span[1], dict(backend)
    motion = on & {"switches", "events", "maps", "backward", "tables"}
    values, kicks, allowed = {}, (), 1e-5
    planned = ((10 if "maps" in on else np.sign(end), KICK),) * ("schedules" in on)
    if "beta" in on:
        values["kick"], kicks = KICK, ((model.errors["kick"].at, KICK),)
    if "lags" in on:
        values["lam"] = 1e-7
    if methods := fixed_methods(on):
        options |= {"method": methods[-1], "step": 0.02}
        allowed = 5e-2 if "events" in on else 2e-3
    true = partial(expected, motion, kicks=kicks + planned)

    def solved(order):
        if "resume" in on and "batch" not in on:
            # The pieces end on the beta error, and on the schedule's event.
            first, second = (
                (5, 10) if "maps" in on else np.sign(end) * np.array([0.5, 1])
            )
            found = module.solve(first, {**values, "k": K}, order, ["k"], **options)
            found = module.solve(second, resume=found, **backend)
            return module.solve(end, resume=found, **backend)
        if "resume" in on:
            module.solve_batch(end, {"k": [K]}, resume=module.solve(0, **options))
        if "batch" not in on:
            return module.solve(end, {**values, "k": K}, order, ["k"], **options)
        runs = module.solve_batch(
            end, {**values, "k": [K]}, order, ["k"], workers=1, **options
        )
        assert runs.ok.all(), runs.failures
        return runs

    fit = module.fit if "fit" in on else None
    x, found = true(K), solved(0)
    if "arrays" in on:
        shrunk = 0.9**end if "maps" in on else np.cos(end)
        assert_allclose(np.ravel(found["u"]), [shrunk, 2 * shrunk], atol=allowed)
    if "constraints" in on:
        assert_allclose(found["q"], found["x"] ** 2, atol=1e-13)
    if "sliding" in on:  # on a grid it chatters, by a step's worth
        assert_allclose(found["s"], x, atol=0.15 if methods else allowed)
    yield assert_allclose(found["x"], x, atol=allowed)
    slope, found = (true(K + 1e-4) - true(K - 1e-4)) / 2e-4, solved(1)
    pairs = [(found["dx/dk"], slope)]
    if "constraints" in on:
        pairs += [(found["dq/dk"] / (2 * found["x"]), slope)]
    if "sliding" in on:
        pairs += [(found["ds/dk"], slope)]
    if "outputs" in on:
        pairs += [(found["y"], K * x), (found["dy/dk"], x + K * slope)]
    if "measures" in on:
        pairs += [(found.measures["last"], x), (found.measures["dlast/dk"], slope)]
    if "measures" in on and "maps" not in on:
        pairs += [
            (found.measures["moved"], x - 1),
            (found.measures["dmoved/dk"], slope),
        ]
    for got, wanted in pairs:
        assert_allclose(got, wanted, atol=5 * allowed)
    if "noise" in on:
        spread = module.error_budget(end, **options).std[0, 0]
        assert_allclose(spread, expected_spread(motion, end, planned), rtol=0.03)
    if fit:
        found = fit(
            [end],
            {"x": [true(1.02 * K)]},
            ["k"],
            values=values,
            sigma=1,
            rtol=1e-8,
            **options,
        )
        assert_allclose(true(found.values["k"]), true(1.02 * K), atol=allowed)
    if "lags" in on and not methods and "plain" not in on:
        shift = module.solve(end, {**values, "lam": 1e-3}, **options)["x"] - true(K)
        assert_allclose(
            module.lag_error(end, {**values, "lam": 1e-3}).total[:, 0], shift, rtol=0.05
        )
    yield


def outcome(pair):
    """The pair's entry in the table, and the message if something is refused."""
    passed = 0
    # A plain module has a SolverError of its own, and lacks some calls altogether.
    own = (RuntimeError, AttributeError, TypeError) * ("plain" in pair)
    try:
        for _ in trials(frozenset(pair), described(pair)):
            passed += 1
    except (odesmith.ModelError, ValueError, SolverError, *own) as refusal:
        return ("no", "part")[passed], str(refusal)
    return "yes", ""


@cache
def documented():
    """The table's entries, and for each refusal the words that its message must have."""
    section = (
        (ROOT / "docs" / "limits.md")
        .read_text("utf-8")
        .split("## Features together")[1]
        .split("\n## ")[0]
    )
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in section.splitlines()
        if line.startswith("|")
    ]
    grid = {
        frozenset((row[0], column)): cell
        for row in rows
        if row[0] in FEATURES
        for column, cell in zip(rows[0][1:], row[1:], strict=True)
        if cell
    }
    words = {}
    for row in rows:
        if len(row) == 3 and " with " in row[0]:
            first, others = row[0].split(" with ")
            words |= {
                frozenset((first, other)): row[2].strip("`")
                for other in others.split(", ")
            }
    return grid, words


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" + ".join)
def test_a_pair_does_what_the_table_says(pair, monkeypatch):
    if "large" in pair:
        monkeypatch.setattr(functions, "LARGEST_UNROLLED", 0)
        monkeypatch.setattr(features, "MOST_DENSE_ROWS", 0)
    grid, words = documented()
    entry, message = outcome(pair)
    assert entry == grid[frozenset(pair)], message
    assert entry == "yes" or words[frozenset(pair)] in message
