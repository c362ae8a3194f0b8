"""The examples of real work, each against an independent result."""

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from .support import EXAMPLES, TIGHT, command, example, slow


def fortnight(ka=1.2, clearance=2.0, volume=40.0, dose=250.0, tau=12.0):
    """The area, the peak and the trough, by superposition."""
    k, given = clearance / volume, tau * np.arange(28)
    size = dose * ka / (volume * (ka - k))

    def conc(t):
        return size * (np.exp(-k * (t - given)) - np.exp(-ka * (t - given))).sum()

    area = size * (
        -np.expm1(-k * (336 - given)) / k + np.expm1(-ka * (336 - given)) / ka
    )
    last = given[-1], given[-1] + 6
    peak = minimize_scalar(lambda t: -conc(t), bounds=last, options={"xatol": 1e-9})
    return np.array([area.sum(), -peak.fun, conc(336)])


def test_doses_for_a_fortnight():
    module, names = example("dosing"), ("auc", "cmax", "trough")
    found = module.solve(336, order=2, wrt=["CL", "tau"], **TIGHT).measures
    assert_allclose([found[k] for k in names], fortnight(), rtol=1e-9)
    for name, key, value in (("CL", "clearance", 2.0), ("tau", "tau", 12.0)):
        up, down = (fortnight(**{key: value + h}) for h in (1e-3, -1e-3))
        assert_allclose(
            [found[f"d{k}/d{name}"] for k in names], (up - down) / 2e-3, rtol=1e-4
        )
        bend = (up - 2 * fortnight() + down) / 1e-6
        assert_allclose(
            [found[f"d2{k}/d{name}/d{name}"] for k in names], bend, rtol=1e-3
        )
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    runs = [
        fortnight(clearance=2 * (0.95 + 0.03 * a), dose=250 * (1 + 0.02 * b))
        for a in nodes
        for b in nodes
    ]
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
    mean, budget = weights @ runs, module.error_budget(336)
    assert_allclose([budget[k].bias for k in names], mean - fortnight(), rtol=1e-3)
    assert_allclose(
        [budget[k].std for k in names], np.sqrt(weights @ (runs - mean) ** 2), rtol=1e-2
    )


def test_a_building_under_a_record():
    t, ground = np.loadtxt(EXAMPLES / "ground.csv", delimiter=",", skiprows=1).T
    masses = np.diag([2e5, 2e5, 1.5e5])
    springs = 1e8 * np.array([[5.5, -2.5, 0], [-2.5, 4.5, -2], [0, -2, 2]])
    lower = -np.linalg.solve(
        masses, np.hstack([springs, 0.6 * masses + 0.002 * springs])
    )
    system = (
        np.vstack([np.eye(3, 6, 3), lower]),
        [[0]] * 3 + [[-1]] * 3,
        np.eye(3, 6),
        np.zeros((3, 1)),
    )
    fine = np.linspace(0, t[-1], 40 * 1499 + 1)
    expected = signal.lsim(system, np.interp(fine, t, ground), fine)[1]
    found = example("building").solve(t, order=1, wrt=["scale"], rtol=1e-10, atol=1e-13)
    assert len(t) == 1500
    assert_allclose(found["y"], expected[::40], atol=1e-9)
    assert_allclose(
        found["ddrift/dscale"], np.diff(expected[::40], prepend=0), atol=1e-9
    )
    sway = found.measures["sway"]
    assert 0 <= sway / np.abs(expected[:, 2]).max() - 1 < 2e-5
    assert found.measures["dsway/dscale"] == pytest.approx(sway)


def test_a_satellite_carries_its_covariance():
    def rates(t, y):
        r, size = y[:3], np.linalg.norm(y[:3])
        factors = np.array([1, 1, 3]) - 5 * (r[2] / size) ** 2
        return [
            *y[3:],
            *(
                -398600.4418
                * r
                / size**3
                * (1 + 1.5 * 1.08263e-3 * (6378.137 / size) ** 2 * factors)
            ),
        ]

    def end(start):
        return solve_ivp(rates, (0, 6000), start, "DOP853", rtol=1e-12, atol=1e-12).y[
            :3, -1
        ]

    root = np.diag([0.1] * 3 + [1e-4] * 3) @ np.tril(np.ones((6, 6))) / 2
    start = np.array([7000, 0, 100, 0, 4.7, 5.9])
    moved = np.array(
        [(end(start + column) - end(start - column)) / 2 for column in root.T]
    )
    budget = example("satellite").error_budget(
        [6000], covariance=(["r(0)", "r'(0)"], root @ root.T)
    )
    assert_allclose(budget.cov[0, ::2, ::2], moved.T @ moved, rtol=1e-4)
    assert_allclose(budget["r"].std[0], np.linalg.norm(moved, axis=0), rtol=1e-4)
    assert not budget.warnings


def test_a_sampled_loop_and_its_plant():
    module = example("pi_loop")
    plant = signal.StateSpace(*module.linearize(0, [0, 0], inputs=["u"]))
    top, bottom = signal.ss2tf(plant.A, plant.B, plant.C, plant.D)
    assert_allclose([top[0, -1], *bottom], [200 * 30 / np.pi, 1, 21, 40])
    sampled = plant.to_discrete(0.035)
    x = np.zeros(2)
    area = 0.0
    speeds = []
    effort = 0.0
    for _ in range(80):
        wanted = 0.8 * (20 - x[1]) + 3 * area
        area += 0.035 * (20 - x[1]) * (abs(wanted) < 6)
        u = np.clip(wanted, -6, 6)
        x, effort = sampled.A @ x + sampled.B[:, 0] * u, effort + 0.035 * u**2
        speeds.append(x[1])
    found = module.solve(0.035 * np.arange(1, 81), **TIGHT)
    assert_allclose(found["speed"], speeds, rtol=1e-8)
    assert_allclose(found.measures["effort"], effort, rtol=1e-8)
    assert found["u"].max() == 6


@slow
def test_heat_on_two_thousand_points():
    assert len((EXAMPLES / "heat.toml").read_text().splitlines()) < 20
    found = example("heat").solve(0.1, order=1)
    expected = np.exp(-0.1 * np.pi**2) * np.sin(np.linspace(0, np.pi, 2000))
    assert_allclose(found["u"][0], expected, atol=1e-6)
    assert_allclose(found["du/dD"][0], -0.1 * np.pi**2 * expected, atol=1e-6)


@slow
@pytest.mark.parametrize(
    "path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem
)
def test_every_example_is_verified_in_full(path, tmp_path, recwarn):
    found = odesmith.generate(
        odesmith.load(path), tmp_path, True, report=False
    ).verification
    assert found.passed and not recwarn.list
    # The transition matrix and the steady state of 2,000 states take too long to check.
    assert len(found.left_out) == 2 * (path.stem == "heat"), found.left_out
    assert all("many states" in item for item in found.left_out)


def test_init_brings_an_example_s_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("init", "building").exit_code == 0
    assert len(odesmith.load("building.toml").tables["ground"].x) == 1500
