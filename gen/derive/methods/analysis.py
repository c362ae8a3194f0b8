"""Everything that can be said of a scheme before it meets a model."""

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...aliases import Keywords
from ...errors import InputError, shorten, suggestion
from ...model.read.multistep import EXAMPLE, MOST_STEPS, read_formula
from ...model.schema.methods import ADAPTIVE, FIXED_STEP
from . import second_order, stability
from .grid import flaw
from .schemes import (
    MATCHED,
    GaussJackson,
    Multistep,
    RungeKutta,
    adams,
    named_scheme,
    theta_method,
)
from .stability import Scheme

Term = tuple[sp.Expr, int]  # a coefficient and a power


@dataclass(frozen=True)
class Analysis:
    """A scheme's properties. Those that it lacks, or that depend on the model, are None."""

    name: str
    scheme: Scheme | GaussJackson | None
    order: int
    error_constant: sp.Expr
    zero_stable: bool
    a_stable: bool
    flaw: str = ""  # why it cannot be a method
    keeps_equilibria: bool = True
    real_limit: float | None = None  # of h |lambda| for a decaying mode
    imaginary_limit: float | None = None  # of omega h for an undamped one
    stable_angle: float | None = None
    stiff_growth: float | None = None
    period_error: Term | None = None  # in omega h
    damping: Term | None = None
    mismatch: tuple[Term, ...] | None = None  # in a h, for y' + a y = c
    parasitic_limit: float | None = None  # of omega h, if the true mode always grows

    @property
    def steps(self) -> int:
        return (
            self.scheme.steps
            if isinstance(self.scheme, Multistep | GaussJackson)
            else 1
        )

    @property
    def implicit(self) -> bool:
        if isinstance(self.scheme, Multistep):
            return self.scheme.implicit
        return isinstance(self.scheme, GaussJackson)


def analyse(name: str, scheme: Scheme | GaussJackson | None) -> Analysis:
    """With no `scheme`, it is one of the methods that match the model's roots."""
    if scheme is None:
        # Where the Jacobian is 0, these are Euler's method.
        exact: Any = {"period_error": (0, 0), "damping": (0, 0), "mismatch": ()}
        if name == "exponential":
            exact |= {"real_limit": math.inf, "imaginary_limit": math.inf}
            exact |= {"stable_angle": 90.0, "stiff_growth": 0.0}
        return Analysis(name, None, 1, sp.S.Half, True, name == "exponential", **exact)
    if isinstance(scheme, GaussJackson):
        return _analyse_summed(name, scheme)
    found: Keywords = {}
    if isinstance(scheme, RungeKutta):
        power, w = scheme.order + 1, stability.W
        constant = 1 / sp.factorial(power) - scheme.growth(w).coeff(w, power)
    else:
        constant = scheme.error_constant
        found["flaw"] = flaw(scheme)
        found["keeps_equilibria"] = scheme.order >= 0 and sum(scheme.rates) != 0
    if not found.get("flaw"):
        series = stability.exact_exponent(scheme, scheme.order + 4)
        terms = [(c * (-1) ** k, k) for k, c in enumerate(series[1:]) if k and c]
        found["period_error"], found["damping"] = stability.oscillation_errors(scheme)
        found |= {
            "real_limit": stability.stable_reach(scheme, -1),
            "imaginary_limit": stability.neutral_reach(scheme),
            "stable_angle": stability.stable_angle(scheme),
            "stiff_growth": stability.stiff_growth(scheme),
            "mismatch": tuple(terms[:3]),
        }
    verdicts = stability.is_zero_stable(scheme), stability.is_a_stable(scheme)
    return Analysis(name, scheme, max(scheme.order, 0), constant, *verdicts, **found)


def _analyse_summed(name: str, scheme: GaussJackson) -> Analysis:
    """A decay meets only the velocities' formula, and an oscillation only the positions'."""
    period_error, damping = second_order.oscillation_errors(scheme)
    grows = bool(damping[0] < 0)
    return Analysis(
        name,
        scheme,
        scheme.order,
        scheme.error_constant,
        stability.is_zero_stable(scheme.adams),
        stability.is_a_stable(scheme.adams),
        real_limit=stability.stable_reach(scheme.adams, -1),
        imaginary_limit=0.0 if grows else second_order.neutral_reach(scheme),
        period_error=period_error,
        damping=damping,
        parasitic_limit=second_order.parasitic_reach(scheme) if grows else None,
    )


def scheme_from(
    text: str, theta: sp.Rational | None = None
) -> Scheme | GaussJackson | None:
    """The scheme of a name or a formula. On a linear model an energy method is the trapezoid."""
    if theta is not None:
        if text != "theta" or not 0 <= theta <= 1:
            raise InputError(
                "theta is a weight from 0 to 1, for the scheme named theta"
            )
        return theta_method(theta)
    if "=" in text or "[" in text:
        return Multistep(*read_formula(text))
    if text in ADAPTIVE:
        raise InputError(
            f"{text} chooses its own steps, so it has no fixed-step analysis"
        )
    scheme = adams(2) if text in FIXED_STEP and "energy" in text else named_scheme(text)
    if scheme is None and text not in MATCHED:
        raise InputError(
            f"unknown scheme {shorten(text)!r}"
            + (
                suggestion(text, FIXED_STEP)
                or "; name euler, rk4, trapezoid, theta,"
                f" exponential, fowler, gauss-jackson4, 6 or 8, or adams or bdf with an order up to {MOST_STEPS}; or give a formula such as {EXAMPLE!r}"
            )
        )
    return scheme
