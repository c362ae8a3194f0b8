"""The functions that stable forms are written in. Each `word` is a helper of the module."""

from typing import ClassVar

import sympy as sp

from ...model.schema import terms as fn
from .partials import Logistic


class Special(sp.Function):
    word = ""
    is_number = False  # SymPy cannot evaluate it


class Remainder(Special):
    """A Taylor series in x without its first n terms, over x^n, differentiated k times."""

    whole: ClassVar[sp.Lambda]

    @classmethod
    def eval(cls, x: sp.Expr, n: sp.Expr, k: sp.Expr) -> sp.Expr | None:
        if x == 0 and n.is_Integer and k.is_Integer:
            return cls.coefficient(n + k) * sp.factorial(k)
        return None

    @classmethod
    def coefficient(cls, power: int) -> sp.Expr:
        x = cls.whole.variables[0]
        return cls.whole.expr.diff(x, power).subs(x, 0) / sp.factorial(power)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, n, k = self.args
        return self.func(x, n, k + 1)

    def written_out(self) -> sp.Expr:
        (argument, n, k), x = self.args, self.whole.variables[0]
        head = sp.Add(*(self.coefficient(j) * x**j for j in range(n)))
        return ((self.whole.expr - head) / x**n).diff(x, k).xreplace({x: argument})


_X = sp.Dummy("x")


class ExpRemainder(Remainder):
    word, whole = "exp_remainder", sp.Lambda(_X, sp.exp(_X))


class SinRemainder(Remainder):
    word, whole = "sin_remainder", sp.Lambda(_X, sp.sin(_X))


class CosRemainder(Remainder):
    word, whole = "cos_remainder", sp.Lambda(_X, sp.cos(_X))


class LogRemainder(Remainder):
    word, whole = "log_remainder", sp.Lambda(_X, sp.log(1 + _X))


class Softplus(Special):
    word = "softplus"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Logistic(self.args[0])

    def written_out(self) -> sp.Expr:
        return sp.log(1 + sp.exp(self.args[0]))


class Tanh(sp.Function):
    """SymPy's own splits its argument into real and imaginary parts, which may not end."""

    is_number = False

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - self**2

    def written_out(self) -> sp.Expr:
        return fn.applied(sp.tanh, self.args[0])


class LogCosh(Special):
    word = "log_cosh"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Tanh(self.args[0])

    def written_out(self) -> sp.Expr:
        return sp.log(sp.cosh(self.args[0]))


class ScaledErfc(Special):
    """The k-th derivative of exp(x^2)*erfc(x), for x of 7 or more."""

    word = "scaled_erfc"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return ScaledErfc(self.args[0], self.args[1] + 1)

    def written_out(self) -> sp.Expr:
        whole = sp.exp(_X**2) * sp.erfc(_X)
        return whole.diff(_X, self.args[1]).xreplace({_X: self.args[0]})


class Scale(Special):
    """A size that cancels from the result, and so counts as constant in derivatives."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Larger(Scale):
    word = "larger_of"

    def written_out(self) -> sp.Expr:
        return fn.Max(*self.args)


class PowerScale(Scale):
    """The size of whichever of two bases has the larger power, given the exponent."""

    word = "power_scale"

    def written_out(self) -> sp.Expr:
        return sp.S.One


class AwayFromZero(Special):
    """The k-th derivative of 1; or NaN, where dividing by two gaps has lost most digits.

    Its arguments are the gaps, what they are small beside, the power divided by, and k.
    """

    word = "away_from_zero"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        *others, k = self.args
        return AwayFromZero(*others, k + 1) if argindex <= 2 else sp.S.Zero

    def written_out(self) -> sp.Expr:
        return sp.Integer(self.args[-1] == 0)


class Part(sp.Function):
    """Its argument, as a step of its own: what cancels in its derivatives does so first."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return None if x.is_Add else x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One

    def written_out(self) -> sp.Expr:
        return self.args[0]
