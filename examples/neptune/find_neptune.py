"""Finds Neptune from the motion of Jupiter, Saturn and Uranus. Data: JPL's DE421.

Usage: python find_neptune.py [PLOT.png]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import odesmith
from matplotlib.figure import Figure
from numpy.linalg import norm
from scipy.optimize import least_squares

HERE = Path(__file__).parent
TRUE_GM = 1.52435910924974e-8  # au^3/day^2; used only to judge the answer
TILT = np.radians(23.44)  # of the planets' plane to the equator, which the axes follow


def table(name: str) -> Any:
    return np.loadtxt(HERE / name, delimiter=",", skiprows=1)


def pull(body: Any, planet: Any) -> Any:
    """A body's pull on a planet, less its pull on the Sun, for GM = 1."""
    apart = body - planet
    return (
        apart / norm(apart, axis=-1, keepdims=True) ** 3
        - body / norm(body, axis=-1, keepdims=True) ** 3
    )


def locate(planets: Any, pulls: Any) -> Any:
    """The position and GM of the one body that best explains the pulls on some planets."""
    size = norm(pulls)
    wanted = pulls.ravel() / size

    def explain(body: Any) -> tuple[Any, float]:
        shape = pull(body, planets).ravel()
        gm = max(shape @ wanted / (shape @ shape), 0)
        return gm * shape - wanted, gm * size

    # Search a ring at twice Uranus's distance. Opposite places pull much alike: try both.
    angle = np.radians(np.arange(0, 360, 20))[:, None]
    ring = np.cos(angle) * [1, 0, 0] + np.sin(angle) * [0, np.cos(TILT), np.sin(TILT)]
    guess = min(38 * ring, key=lambda body: norm(explain(body)[0]))
    fits = [
        least_squares(lambda body: explain(body)[0], side * guess, method="lm")
        for side in (1, -1)
    ]
    body = min(fits, key=lambda found: found.cost).x
    return np.append(body, explain(body)[1])


def search(scheme: str = "pert1", every: int = 1) -> dict[str, Any]:
    """Estimate the unexplained pulls at a spacing of 200 days, and fit a body at each date."""
    solver = odesmith.build(odesmith.load(HERE.parent / "planets.toml"))
    data = table("outer_planets.csv")
    t, y, ydot = data[:, 0], data[:, 1::2], data[:, 2::2]
    found = solver.estimate_perturbation(t, y, ydot, scheme, stride=2)
    dates, p = found.t[::every], found.p[::every]
    rows = np.searchsorted(t, dates)
    planets, pulls = y[rows, 3:].reshape(-1, 2, 3), p[:, 3:].reshape(-1, 2, 3)
    bodies = np.array(list(map(locate, planets, pulls)))

    neptune = table("neptune.csv")[rows, 1:]
    true_pull = TRUE_GM * pull(neptune, planets[:, 1])
    across = norm(np.cross(bodies[:, :3], neptune), axis=1)
    along = np.sum(bodies[:, :3] * neptune, axis=1)
    return {
        "year": 1900 + dates / 365.25,
        "pull": pulls[:, 1],
        "true pull": true_pull,
        "place": bodies[:, :3],
        "true place": neptune,
        "uranus": planets[:, 1],
        "pull error": norm(pulls[:, 1] - true_pull, axis=1) / norm(true_pull, axis=1),
        "degrees off": np.degrees(np.arctan2(across, along)),
        "mass error": bodies[:, 3] / TRUE_GM - 1,
    }


def draw(result: dict[str, Any], path: str) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    (force, sky), (angle, mass) = figure.subplots(2, 2)
    year = result["year"]
    for k, name in enumerate("xyz"):
        force.plot(year, result["true pull"][:, k], color="0.3", linewidth=0.8)
        force.plot(year[::8], result["pull"][::8, k], ".", label=f"estimated, {name}")
    force.plot([], color="0.3", linewidth=0.8, label="Neptune's")
    force.set(title="The unexplained pull on Uranus", xlabel="year", ylabel="au/day²")
    sky.plot(*result["uranus"].T[:2], color="0.75", label="Uranus")
    sky.plot(*result["true place"].T[:2], color="0.3", linewidth=0.8, label="Neptune")
    sky.plot(*result["place"][::8].T[:2], ".", color="C3", label="found")
    sky.set(title="Where it comes from", xlabel="x, au", ylabel="y, au")
    sky.set_aspect("equal", "datalim")
    angle.semilogy(year, result["degrees off"], ".", color="C3", markersize=3)
    angle.set(title="Error in direction, degrees", xlabel="year")
    mass.plot(year, 100 * result["mass error"], ".", color="C3", markersize=3)
    mass.set(title="Error in mass, %", xlabel="year")
    for axes in (force, sky):
        axes.legend(fontsize=8)
    figure.supxlabel("Data: JPL DE421", fontsize=8, x=0.99, ha="right")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    result = search()
    print(f"{len(result['year'])} dates")
    for label, errors, unit in (
        ("pull on Uranus", 100 * result["pull error"], "%"),
        ("direction", result["degrees off"], " degrees"),
        ("mass", 100 * np.abs(result["mass error"]), "%"),
    ):
        median, worst = np.median(errors), errors.max()
        print(f"{label}: median error {median:.2f}{unit}, worst {worst:.2f}{unit}")
    if sys.argv[1:]:
        draw(result, sys.argv[1])
