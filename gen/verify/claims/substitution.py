"""Substitutes the closed forms into the equations, over the whole span.

No solution is needed, so this holds where the model is unstable or cannot be solved.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import combinations, pairwise, product

from ...derive.calculus.precise import DomainError, Evaluator, Number, mp
from ...ir.expected import Finding
from ...model import Model
from ...model.schema.records import Equation, Quantity
from ...names import split_index, split_primes
from ..reference.formulas import Formulas, UnfollowedError
from ..reference.trajectory import SHARES, TrustedTrajectory, spread_times
from .findings import worst

ALLOWED = 1e-6  # of an equation's terms; a form's own constants may be rounded
SMALL = mp.mpf(10) ** -14  # the step of a difference, which 140 digits can nest deeply
By = tuple[str, ...]


class Forms:
    """The values that the closed forms give to a state, its rates and their derivatives."""

    def __init__(self, model: Model) -> None:
        self.model, self.constants = model, model.constants
        self.evaluators = {
            Quantity(given.state, tuple(sorted(given.by))): Evaluator(
                [formula.expr], model.definitions_for([formula.expr])
            )
            for given, formula in model.exact.items()
        }
        self.value = cache(self._value)

    def _value(self, name: str, by: By, t: Number) -> Number:
        """A KeyError means that no form gives it."""
        model = self.model
        if (quantity := Quantity(name, by)) in self.evaluators:
            return self.evaluators[quantity]({**self.constants, model.time: t})[0]
        form = self.evaluators.get(Quantity(name))
        if form and set(by) <= set(form.names):
            total = mp.zero
            for signs in product((1, -1), repeat=len(by)):
                point = {**_moved(self.constants, by, signs), model.time: t}
                total += mp.fprod(signs) * form(point)[0]
            return total / mp.fprod(2 * _step(self.constants, k) for k in by)
        variable, _, offset = split_index(name, model.entries)
        if model.discrete and offset:
            return self.value(variable, by, t + offset)
        if not model.discrete and split_primes(name)[1]:
            h = SMALL * abs(model.span[1] - model.span[0])
            up, down = (self.value(name[:-1], by, t + k * h) for k in (1, -1))
            return (up - down) / (2 * h)
        raise KeyError(name)


def _step(constants: Mapping[str, Number], name: str) -> Number:
    return SMALL * (abs(constants.get(name, 0)) or 1)


def _moved(
    constants: Mapping[str, Number], by: By, signs: tuple[int, ...]
) -> dict[str, Number]:
    point = dict(constants)
    for name, sign in zip(by, signs, strict=True):
        point[name] = point.get(name, 0) + sign * _step(constants, name)
    return point


def _sides(
    forms: Forms,
    sides: Evaluator,
    by: By,
    t: float,
    nudged: str = "",
    nudge: Number = 0,
) -> list[Number]:
    """An equation's two sides, or their derivatives by some inputs. One value may be nudged."""
    constants, time = forms.constants, forms.model.time
    variables = [name for name in sides.names if name not in constants and name != time]
    subsets = [s for k in range(len(by) + 1) for s in combinations(range(len(by)), k)]
    steps, totals = [_step(constants, name) for name in by], [mp.zero, mp.zero]
    for signs in product((1, -1), repeat=len(by)):
        point = {**_moved(constants, by, signs), time: t}
        for name in variables:
            point[name] = mp.fsum(
                (
                    forms.value(name, tuple(by[k] for k in subset), mp.mpf(t))
                    + nudge * (name == nudged and len(subset) == len(by))
                )
                * mp.fprod(signs[k] * steps[k] for k in subset)
                for subset in subsets
            )
        totals = [
            a + mp.fprod(signs) * b for a, b in zip(totals, sides(point), strict=True)
        ]
    return [total / mp.fprod(2 * step for step in steps) for total in totals]


def _equation_findings(
    forms: Forms, number: int, equation: Equation, by: By, times: list[float]
) -> Iterator[Finding]:
    model, roots = forms.model, [equation.lhs, equation.rhs]
    sides = Evaluator(roots, model.definitions_for(roots))
    variables = [k for k in sides.names if k not in forms.constants and k != model.time]
    derivative = f", differentiated by {' and '.join(by)}," * bool(by)
    for count, t in enumerate(times):
        with suppress(DomainError):
            left, right = _sides(forms, sides, by, t)
            size = abs(left) + abs(right)
            if abs(left - right) > 1e-12 * size:
                # The terms may cancel, or have decayed from what they were.
                for name in variables:
                    nudge = SMALL * _peak(forms, name, by, times[: count + 3])
                    a, b = _sides(forms, sides, by, t, name, nudge)
                    size += abs(a - b - left + right) / SMALL
                size += 1e-12 * _peak_of_states(forms, variables, by, times)
            what = (
                f"with the closed forms, the left side of equation {number}{derivative}"
            )
            if 1e-290 < size < 1e290:
                figures = float(left), float(right), float(size)
                yield Finding(f"{what} at t = {t:.6g}", *figures, ALLOWED)


def _peak(forms: Forms, name: str, by: By, times: list[float]) -> Number:
    found = [mp.zero]
    for t in times:
        with suppress(DomainError):
            found.append(abs(forms.value(name, by, mp.mpf(t))))
    return max(found)


def _peak_of_states(
    forms: Forms, names: list[str], by: By, times: list[float]
) -> Number:
    """What a zero is measured against, since the differences leave a trace in it."""
    size = max(_peak(forms, name, (), times[:5]) for name in names) or 1
    return size / mp.fprod(_step(forms.constants, name) / SMALL for name in by)


def _with_branches(model: Model, times: list[float]) -> list[float]:
    """The times, and more between any two at which the forms take different branches."""
    formulas = Formulas(model, [model.time, *model.constants])
    try:
        function = formulas.function([formula.expr for formula in model.exact.values()])
    except (UnfollowedError, KeyError):
        return times

    def branch(t: float) -> list[float]:
        formulas.settled(function, [t, *model.constants.values()])
        return formulas.held.copy()

    found, gaps = {tuple(branch(t)): t for t in times}, list(pairwise(times))
    shortest = 1e-7 * abs(times[-1] - times[0])
    for count, (a, b) in enumerate(gaps):
        if count < 2000 and abs(b - a) > shortest and branch(a) != branch(b):
            middle = a + 0.4871 * (b - a)
            found.setdefault(tuple(branch(middle)), middle)
            gaps += [(a, middle), (middle, b)]
    return [*times, *list(found.values())[:40]]


def residual_findings(model: Model, trajectory: TrustedTrajectory) -> list[Finding]:
    """For each equation whose variables all have closed forms, its worst residual."""
    start, end = model.span
    if not model.exact or (model.discrete and model.events):
        return []
    if any(event.stop for event in model.events) and trajectory.obstacle:
        end = trajectory.rows[-1].t if trajectory.rows else start
    times = spread_times(
        model, end if trajectory.stop is None else trajectory.stop, SHARES
    )
    if model.discrete:
        times = [t for t in times if start + len(model.states) <= t < end]
    else:
        times = _with_branches(model, times) + [row.t for row in trajectory.rows[-3:]]
    times = sorted(set(times), key=lambda t: abs(t - start))
    forms, found = Forms(model), []
    for by in dict.fromkeys(quantity.by for quantity in forms.evaluators):
        if model.discrete and set(by) & set(model.errors_of("beta")):
            continue
        for number, equation in enumerate(model.equations, 1):
            with suppress(KeyError):
                chosen = times[::2] if len(by) > 1 else times
                found += worst(_equation_findings(forms, number, equation, by, chosen))
    return found
