"""The partial derivatives of one expression, all found in a single pass."""

from collections import defaultdict
from collections.abc import Container, Mapping

import sympy as sp
from sympy.core.parameters import distribute

from ...model.schema import terms as fn
from ...model.schema.terms import rebuilt, subexpressions

Gradient = dict[sp.Symbol, sp.Expr]


class PowerDerivative(sp.Function):
    """base^exponent, differentiated i times by its base and j times by its exponent.

    Written out, these hold products such as 0^n*log(0) whose limits are finite. Kept
    whole, they can be evaluated as those limits.
    """

    word = "power_derivative"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent, i, j = self.args
        return PowerDerivative(
            base, exponent, i + int(argindex == 1), j + int(argindex == 2)
        )

    def written_out(self) -> sp.Expr:
        """The same in elementary functions."""
        base, exponent, i, j = self.args
        n = sp.Dummy()
        return (sp.ff(n, i) * base ** (n - i)).diff(n, j).xreplace({n: exponent})


class Logistic(sp.Function):
    """1/(1 + exp(-x)), whose derivatives must not overflow on a steep slope."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * Logistic(-self.args[0])

    def written_out(self) -> sp.Expr:
        """The same in elementary functions."""
        return 1 / (1 + sp.exp(-self.args[0]))


class Positive(sp.Function):
    """1 if its argument is positive, and otherwise 0."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer(bool(x > 0)) if x.is_Number else None

    def written_out(self) -> sp.Expr:
        return fn.Less(sp.S.Zero, self.args[0])


class Select(sp.Function):
    """a if the test is 1 and b if it is 0, even where the other is not a number."""

    @classmethod
    def eval(cls, test: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return a if a == b or test == 1 else b if test == 0 else None

    def written_out(self) -> sp.Expr:
        return fn.If(*self.args)


def written_out(expr: sp.Expr) -> sp.Expr:
    """Replace the generator's own functions with elementary ones, for display."""
    done: dict[sp.Expr, sp.Expr] = {}
    for part in subexpressions([expr]):
        new = rebuilt(part, [done[argument] for argument in part.args])
        done[part] = new.written_out() if hasattr(new, "written_out") else new
    return done[expr]


def with_logistic(expr: sp.Expr) -> sp.Expr:
    """Write (1 + a*exp(x))^-n, for a positive number a, with Logistic."""
    if not (expr.is_Pow and expr.exp.is_Integer and expr.exp < 0):
        return expr
    constant, rest = expr.base.as_coeff_Add()
    factor, growth = rest.as_coeff_Mul()
    if constant == 1 and factor > 0 and isinstance(growth, sp.exp):
        return Logistic(-growth.args[0] - sp.log(factor)) ** -expr.exp
    return expr


def gradient(
    expr: sp.Expr,
    varying: Container[sp.Symbol],
    known: Mapping[sp.Expr, sp.Symbol] | None = None,
) -> Gradient:
    """The non-zero partial derivatives of `expr` by the symbols in `varying`.

    A derivative that repeats an expression in `known` uses its symbol.
    """
    try:
        return _gradient(expr, varying, known)
    except RecursionError:
        # As written, SymPy's own questions about tanh(-x - y) may move that minus for ever.
        with distribute(True):
            return _gradient(expr, varying, known)


def _gradient(
    expr: sp.Expr,
    varying: Container[sp.Symbol],
    known: Mapping[sp.Expr, sp.Symbol] | None,
) -> Gradient:
    found: dict[sp.Expr, Gradient] = {}
    for part in subexpressions([expr]):
        if part.is_Symbol:
            found[part] = {part: sp.S.One} if part in varying else {}
            continue
        if isinstance(
            part, Positive | fn.Floor | fn.Sign | fn.Heaviside | fn.Condition
        ):
            found[part] = {}
            continue
        if isinstance(part, Select | fn.If):
            test, a, b = part.args[0], found[part.args[1]], found[part.args[2]]
            found[part] = {
                s: part.func(test, a.get(s, 0), b.get(s, 0)) for s in {**a, **b}
            }
            continue
        terms = defaultdict(list)
        for index, argument in enumerate(part.args):
            if found[argument]:
                slope = _slope(part, index, (known or {}).get(part, part))
                for symbol, inner in found[argument].items():
                    terms[symbol].append(slope * inner)
        sums = {symbol: sp.Add(*parts) for symbol, parts in terms.items()}
        found[part] = {symbol: total for symbol, total in sums.items() if total != 0}
    return found[expr]


def _slope(expr: sp.Expr, index: int, itself: sp.Expr) -> sp.Expr:
    """The derivative of `expr`, which is known as `itself`, by one of its arguments."""
    if expr.is_Add:
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*expr.args[:index], *expr.args[index + 1 :])
    if not expr.is_Pow:
        return expr.fdiff(index + 1).xreplace({expr: itself})
    base, exponent = expr.args
    if exponent == sp.S.Half:
        return 1 / (2 * itself)
    if exponent.is_number:
        return exponent * base ** (exponent - 1)
    if base.is_number and base.is_positive:
        return itself * sp.log(base)
    return PowerDerivative(base, exponent, 1 - index, index)
