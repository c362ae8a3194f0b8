"""The normal modes of a structure, linearised about a stable equilibrium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ...model.schema.terms import as_written
from ..calculus.precise import DomainError
from ..core.probing import Values, evaluator, starting_point
from .mechanics import Mechanics

RIGID = 1e-13  # an eigenvalue this small beside the largest is rounding error


@dataclass(frozen=True, eq=False)
class Modes:
    """At the nominal inputs, from the lowest frequency up."""

    equilibrium: np.ndarray
    frequencies: np.ndarray  # in radians per unit time
    shapes: np.ndarray  # a column for each mode, with a largest entry of 1
    masses: np.ndarray
    damping: np.ndarray  # each mode's own coefficient of velocity, over its mass
    inverse: np.ndarray  # of `shapes`


class _Linearisation:
    """The forces at rest and their derivatives. A load that does not vary is included.

    Each coordinate is weighted by the root of its mass, so that all have the same unit.
    """

    def __init__(self, parts: Mechanics) -> None:
        self.parts, self.start = parts, starting_point(parts.model)
        self.root = np.sqrt(parts.mass_matrix().diagonal())
        variables = [*parts.coordinates, *parts.velocities]
        time = [sp.Symbol(parts.model.time)]
        with as_written():
            graph, lower = parts.graph.lowered()
            self.forces = []
            for restoring, damping, forcing in zip(
                parts.restoring, parts.damping, parts.forcing, strict=True
            ):
                loads = sp.Add.make_args(forcing)
                steady = sp.Add(*(p for p in loads if not parts.graph.varies(p, time)))
                self.forces.append(lower(restoring + damping - steady))
            self.slopes = graph.jacobian(self.forces, variables)
        self.measure = evaluator(graph, [*self.forces, *self.slopes.values()])

    def __call__(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The forces, K and C. Where damping has no slope at rest, C has 0."""
        parts, count = self.parts, len(y)
        point: Values = self.start | {v.name: 0 for v in parts.velocities}
        position = zip(parts.coordinates, y / self.root, strict=True)
        point |= {s.name: float(x) for s, x in position}
        found, slopes = self.measure(point, lenient=True), np.zeros((count, 2 * count))
        for key, value in zip(self.slopes, found[count:], strict=True):
            slopes[key] = value if value is not None else np.nan * (key[1] < count)
        slopes[:, count:] = np.nan_to_num(slopes[:, count:])
        if None in found[:count] or np.isnan(slopes).any():
            raise DomainError
        slopes /= np.outer(self.root, np.tile(self.root, 2))
        forces = np.array(found[:count], float) / self.root
        return forces, slopes[:, :count], slopes[:, count:]

    def equilibrium(self, y: np.ndarray) -> np.ndarray | None:
        """Newton's method with halved steps. It leaves a rigid motion where it is."""
        force, stiffness, _ = self(y)
        first = np.abs(force).max()
        for _ in range(100):
            change = np.linalg.lstsq(stiffness, force, rcond=RIGID)[0]
            for share in 0.5 ** np.arange(30 * change.any()):
                try:
                    found = self(y - share * change)
                except DomainError:
                    continue
                if np.linalg.norm(found[0]) < np.linalg.norm(force):
                    y, (force, stiffness, _) = y - share * change, found
                    break
            else:
                break
            if np.abs(change).max() <= 1e-14 * np.abs(y).max():
                break
        size = first + (np.abs(stiffness) @ np.abs(y)).max()
        return y if np.abs(force).max() <= 1e-11 * size else None


def _settle_ties(squares: np.ndarray, shapes: np.ndarray) -> None:
    """Put modes of equal frequency in the coordinates' order, and not rounding's."""
    rank = np.sqrt(np.arange(len(squares)) + 1)[:, None]
    starts = np.flatnonzero(np.diff(squares) > RIGID * squares[1:]) + 1
    for tied in np.split(shapes, starts, axis=1):
        if tied.shape[1] > 1:
            tied[...] = tied @ np.linalg.eigh(tied.T @ (rank * tied))[1]


def normal_modes(parts: Mechanics, about: Mapping[str, float] | None = None) -> Modes:
    """The modes at the equilibrium near `about`; or else near 0, or the initial position."""
    from scipy.linalg import eigh

    linear = _Linearisation(parts)
    root = linear.root
    mass = parts.mass_matrix() / np.outer(root, root)
    names = [y.name for y in parts.coordinates]
    guesses: Sequence[Mapping[str, float]] = [about] if about else [{}, linear.start]
    cause = "no equilibrium was found"
    for guess in guesses:
        position = np.array([guess.get(k, 0) for k in names], float)
        try:
            y = linear.equilibrium(root * position)
        except DomainError:
            continue
        if y is None:
            continue
        _, stiffness, damping = linear(y)
        if np.abs(stiffness - stiffness.T).max() > 1e-10 * np.abs(stiffness).max():
            raise parts.model.mistake(
                "the stiffness matrix is not symmetric, so there are no normal modes;"
                " write each equation as a balance of forces",
                ("equations",),
            )
        squares, shapes = eigh(stiffness, mass)
        squares[np.abs(squares) <= RIGID * np.abs(squares).max()] = 0
        if squares[0] < 0:
            cause = "the equilibrium that was found is unstable"
            continue
        _settle_ties(squares, shapes)
        shapes[np.abs(shapes) < 1e-14 * np.abs(shapes).max(axis=0)] = 0
        own = shapes / root[:, None]
        # Of entries that tie for the largest, the first is positive on every machine.
        leading = np.argmax(np.abs(own) > 0.999999 * np.abs(own).max(axis=0), 0)
        largest = own[leading, np.arange(len(y))]
        shapes /= largest
        masses = (shapes * (mass @ shapes)).sum(axis=0)
        return Modes(
            y / root,
            np.sqrt(squares),
            own / largest,
            masses,
            (shapes * (damping @ shapes)).sum(axis=0) / masses,
            shapes.T @ mass * root / masses[:, None],
        )
    raise parts.model.mistake(
        f"modes need a stable equilibrium, but {cause}; pass `about`, a position near one",
        ("equations",),
    )
