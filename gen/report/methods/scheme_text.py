"""A scheme's analysis in words and formulas, for the report and the command line."""

import math
from collections.abc import Iterable

import sympy as sp

from ...derive.methods.analysis import Analysis, Term
from ...derive.methods.schemes import GaussJackson, Multistep, RungeKutta

MATCHED_FORMULAS = {
    "exponential": (
        "y[n+1] = y[n] + h*phi(h*J)*f[n], with phi(z) = (exp(z) - 1)/z",
        r"y_{n+1} = y_n + h\,\varphi(hJ)\,f_n, \quad \varphi(z) = \frac{\exp z - 1}{z}",
    ),
    "fowler": (
        "x[i] += gain[i]*(exp(h*J[i,i]) - 1)/J[i,i]*f[i](t, x), for each i in turn",
        r"x_i \leftarrow x_i + \kappa_i\,\frac{\exp(hJ_{ii}) - 1}{J_{ii}}\,f_i(t, x)",
    ),
}
MATCHED_ERRORS = {
    "exponential": "1/2*h^2*df/dt, by the time alone: if the equations do not mention it, the states are of order 2",
    "fowler": "of order h^2; it depends on the model, and is Euler's where the Jacobian is 0",
}


def _sum(terms: Iterable[tuple[sp.Expr, str]], latex: bool = False) -> str:
    text = ""
    for weight, name in terms:
        if weight != 0:
            size = sp.latex(abs(weight)) + " " if latex else f"{abs(weight)}*"
            text += (
                f" {'-' if weight < 0 else '+'} {size * int(abs(weight) != 1)}{name}"
            )
    return text[3:] if text.startswith(" +") else f"-{text[3:]}" if text else "0"


def _indexed(letter: str, offset: int, latex: bool) -> str:
    index = f"n{offset:+d}" if offset else "n"
    return f"{letter}_{{{index}}}" if latex else f"{letter}[{index}]"


def _step(
    weights: Iterable[sp.Expr], names: Iterable[str], latex: bool, h: str = "h"
) -> str:
    """h times a weighted sum, over its common denominator."""
    weights = list(weights)
    scale = math.lcm(*(weight.q for weight in weights))
    terms = [(w * scale, name) for w, name in zip(weights, names, strict=False) if w]
    if len(terms) == 1:
        factor = f"{h} " if latex else f"{h}*"
        return _sum([(terms[0][0] / scale, factor + terms[0][1])], latex)
    if scale == 1:
        return f"{h}{'' if latex else '*'}({_sum(terms, latex)})"
    head = rf"\frac{{{h}}}{{{scale}}}" if latex else f"{h}/{scale}*"
    return f"{head}({_sum(terms, latex)})"


def _summed_lines(scheme: GaussJackson, latex: bool) -> list[str]:
    def at(letter: str, offset: int) -> str:
        return _indexed(letter, offset, latex)

    lines = [
        f"{at('s', 0)} = {at('s', -1)} + {at('f', 0)}",
        f"{at('S', 0)} = {at('S', -1)} + {at('s', 0)}",
    ]
    for value, total, h, weights in (
        ("y'", "s", "h", scheme.velocities),
        ("y", "S", "h^2", scheme.positions),
    ):
        rates = (at("f", 1 - j) for j in range(len(weights)))
        first = f"{h}{' ' if latex else '*'}{at(total, 0)}"
        lines.append(f"{at(value, 1)} = {first} + {_step(weights, rates, latex, h)}")
    return lines


def formula_lines(analysis: Analysis, latex: bool = False) -> list[str]:
    """The scheme written out. The text of a multistep formula can be read back."""
    scheme = analysis.scheme
    new, old = (_indexed("y", offset, latex) for offset in (1, 0))
    if isinstance(scheme, Multistep):
        values = ((a, _indexed("y", -j, latex)) for j, a in enumerate(scheme.values))
        rates = (_indexed("f", 1 - j, latex) for j in range(len(scheme.rates)))
        lines = [f"{new} = {_sum(values, latex)} + {_step(scheme.rates, rates, latex)}"]
        return [lines[0].replace("+ -", "- ")]
    if isinstance(scheme, GaussJackson):
        return _summed_lines(scheme, latex)
    if not isinstance(scheme, RungeKutta):
        return [MATCHED_FORMULAS[analysis.name][latex]]
    stages = [_indexed("f", 0, latex)]
    stages += [f"k{'_' * latex}{k + 1}" for k in range(1, len(scheme.rows))]
    points = [f"{old} + {_step(row, stages, latex)}" for row in scheme.rows]
    times = [
        _sum([(1, _indexed("t", 0, latex)), (sum(row), "h")], latex)
        for row in scheme.rows
    ]
    return [
        *(
            f"{k} = f({t}, {y})"
            for k, t, y in zip(stages[1:], times, points, strict=False)
        ),
        f"{new} = {points[-1]}",
    ]


def series(terms: Iterable[Term], variable: str) -> str:
    return _sum((c, variable if k == 1 else f"({variable})^{k}") for c, k in terms)


def yes_or_no(verdict: bool) -> str:
    return "yes" if verdict else "no"


def truncation_error(analysis: Analysis) -> str:
    scheme = analysis.scheme
    if scheme is None:
        return MATCHED_ERRORS[analysis.name]
    power = scheme.order + 1
    if isinstance(scheme, GaussJackson):
        derivative = f"y^({power + 1})"
        return (
            f"{scheme.error_constant}*h^{power + 1}*{derivative} in y[n+1] - 2*y[n] + y[n-1];"
            f" {scheme.adams.error_constant}*h^{power}*{derivative} in y'[n+1] - y'[n]"
        )
    term = _sum([(analysis.error_constant, f"h^{power}*y^({power})")])
    staged = isinstance(scheme, RungeKutta) and len(scheme.rows) > 1
    return term + ", on a linear equation with constant coefficients" * staged


def _limit(limit: float, variable: str) -> str:
    if limit in (0, math.inf):
        return (
            "stable at any step" if limit else "made to grow even by the shortest steps"
        )
    return f"stable for {variable} < {limit:.5g}"


def facts(analysis: Analysis) -> list[tuple[str, str]]:
    """Each property's name, and what there is to say of it."""
    a = analysis
    kind = "implicit" if a.implicit else "explicit"
    wedge = f"; stable within {a.stable_angle or 0:.2f} degrees of the negative axis"
    summed = ", summed, for y'' = f" * isinstance(a.scheme, GaussJackson)
    rows = [
        ("Kind", f"{kind}, {a.steps}-step{summed}"),
        ("Order", str(a.order) if a.order else "0: it is inconsistent"),
        ("Error constant", str(a.error_constant)),
        ("Truncation error", truncation_error(a)),
        ("Zero-stable", yes_or_no(a.zero_stable)),
        (
            "A-stable",
            yes_or_no(a.a_stable) + wedge * bool(a.stable_angle and not a.a_stable),
        ),
    ]
    if a.real_limit is not None and a.imaginary_limit is not None:
        rows += [
            ("Decay, y' = -a*y", _limit(a.real_limit, "a*h")),
            ("Oscillation, y'' = -w^2*y", _limit(a.imaginary_limit, "w*h")),
        ]
    if a.parasitic_limit is not None:
        rows.append(("Its parasitic modes", _limit(a.parasitic_limit, "w*h")))
    if a.stiff_growth is not None and a.stiff_growth < math.inf:
        rows.append(
            ("Fastest modes", f"multiplied in size by {a.stiff_growth:.5g} a step")
        )
    if a.period_error and a.damping:
        where = ", at the design point" * (a.name == "fowler")
        for label, terms, variable in (
            ("Relative period error", [a.period_error], "w*h"),
            ("Numerical damping ratio", [a.damping], "w*h"),
            ("Root mismatch r", a.mismatch, "a*h"),
        ):
            if terms is not None:
                text = series(terms, variable)
                rows.append((label, f"none{where}" if text == "0" else f"{text} + ..."))
        if a.mismatch is not None:
            rows.append(("Solves exactly", _exact_equation(a) + where))
    kept = "kept: an equilibrium of the equations is one of the scheme, at any step"
    rows.append(("Final value", kept if a.keeps_equilibria else "not kept"))
    if a.flaw:
        rows.append(("As a method", f"refused: {a.flaw}"))
    return rows


def _exact_equation(analysis: Analysis) -> str:
    """Which nearby equation the scheme's solution of y' + a y = 0 satisfies."""
    text = "y' + (1 + r)*a*y = 0 in place of y' + a*y = 0"
    scheme, w = analysis.scheme, -sp.Symbol("a") * sp.Symbol("h")
    if analysis.name == "fowler":
        return "a linear equation with the model's own roots"
    if scheme is None:
        return "y' + a*y = c, with a and c frozen over each step"
    if analysis.steps > 1 or isinstance(scheme, GaussJackson):
        return f"{text}, apart from its parasitic modes"
    if isinstance(scheme, RungeKutta):
        factor = scheme.growth(w)
    else:
        new, old = (*scheme.rates, 0)[:2]
        factor = (1 + old * w) / (1 - new * w)
    written = sp.sstr(factor, order="rev-lex").replace("**", "^")
    return f"{text}, where (1 + r)*a*h = -log({written})"


def as_data(analysis: Analysis) -> dict[str, object]:
    """The analysis for JSON. Exact numbers are strings, and so is an infinity."""
    a, scheme = analysis, analysis.scheme
    data: dict[str, object] = {"name": a.name, "formula": "; ".join(formula_lines(a))}
    for key in (
        "order",
        "steps",
        "implicit",
        "zero_stable",
        "a_stable",
        "keeps_equilibria",
    ):
        data[key] = getattr(a, key)
    data |= {"error_constant": str(a.error_constant), "consistent": a.order > 0}
    data |= {"truncation_error": truncation_error(a), "refused": a.flaw or None}
    for key in ("real_limit", "imaginary_limit", "stable_angle", "stiff_growth"):
        data[key] = "inf" if getattr(a, key) == math.inf else getattr(a, key)
    for key, term in (("period_error", a.period_error), ("damping", a.damping)):
        data[key] = term and series([term], "w*h")
    data["root_mismatch"] = None if a.mismatch is None else series(a.mismatch, "a*h")
    if isinstance(scheme, Multistep):
        data["values"], data["rates"] = (
            [*map(str, w)] for w in (scheme.values, scheme.rates)
        )
    if isinstance(scheme, GaussJackson):
        data["velocities"], data["positions"] = (
            [*map(str, w)] for w in (scheme.velocities, scheme.positions)
        )
        data["parasitic_limit"] = a.parasitic_limit
    return data
