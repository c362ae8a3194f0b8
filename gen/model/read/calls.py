"""Says what was probably meant by a call of something that is not a function."""

from collections.abc import Collection, Sequence

import sympy as sp

from ...errors import ModelError, shorten, suggestion
from ..schema.functions import FUNCTIONS
from ..schema.terms import symbols_in
from .arrays import ARRAY_FUNCTIONS

# Functions of other languages, and how each is written here.
_SPELLINGS = {
    ("clamp", "limit", "constrain"): "clip(x, low, high)",
    ("sat", "saturate"): "clip(x, -1, 1)",
    ("step", "unitstep", "ustep"): "heaviside(x)",
    ("relu", "ramp"): "max(x, 0)",
    ("where", "ifelse", "iif", "piecewise", "select"): "if(condition, a, b)",
    ("sgn", "signum"): "sign(x)",
    ("fabs", "absolute"): "abs(x)",
    ("maximum", "fmax"): "max(a, b)",
    ("minimum", "fmin"): "min(a, b)",
    ("power",): "x^n",
    ("sqr",): "x^2, or sqrt(x)",
    ("cbrt",): "x^(1/3)",
    ("rint",): "round(x)",
    ("trunc", "fix"): "sign(x)*floor(abs(x))",
    ("rem", "fmod"): "mod(a, b), which has the sign of b",
    ("sigmoid", "logistic", "expit"): "1/(1 + exp(-x))",
    ("logit",): "log(x/(1 - x))",
    ("softplus",): "log(1 + exp(x))",
    ("interp", "interp1", "lookup"): "a table in [tables], and call it by its name",
    ("exprel",): "(exp(x) - 1)/x",
    ("sinc",): "sin(x)/x, or sin(pi*x)/(pi*x)",
    ("arctan2",): "atan2(y, x)",
    ("diff", "der", "derivative", "ddt"): "a derivative with a prime, as in x'",
    (
        "integral",
        "integrate",
    ): "an integral in [measures], or as one more state",
    ("dirac", "delta", "impulse"): "an impulse as an event that sets the state",
    ("rand", "randn", "random"): 'noise in [errors], with kind = "noise"',
}
_NO_DELAYS = "delays are not supported; a chain of first-order lags approximates one"
_HINTS = {name: f"write {how}" for names, how in _SPELLINGS.items() for name in names}
_HINTS["delay"] = _NO_DELAYS


class UnknownFunction(ModelError):
    """name(arguments), where the name is none of FUNCTIONS."""

    def __init__(
        self, name: str, arguments: Sequence[sp.Expr], own: Sequence[str]
    ) -> None:
        hint = _HINTS.get(name.casefold(), "")
        close = (
            suggestion(name, [*own, *FUNCTIONS, *ARRAY_FUNCTIONS])
            if len(name) > 2
            else ""
        )
        other = "; define it in [functions] or [tables]"
        super().__init__(
            f"unknown function {name!r}{f'; {hint}' if hint else close or other}"
        )
        self.name, self.arguments = name, arguments

    def explained(
        self,
        time: str,
        discrete: bool,
        variables: Collection[str],
        others: Collection[str],
    ) -> ModelError:
        """The same mistake, given the names that the model declares."""
        name, base = self.name, self.name.rstrip("'")
        if (
            base not in variables
            and base not in others
            and base != time
            and base != "pi"
        ):
            return ModelError(self.cause, self.place)
        argument, *more = self.arguments
        call = shorten(f"{name}({', '.join(map(str, self.arguments))})")
        used = {symbol.name for symbol in symbols_in(argument)}
        shift, index = argument.as_coeff_Add()
        counts = index.is_Symbol and shift.is_Integer
        counts = counts and index.name not in variables and index.name not in others
        if more:
            hint = "it takes no arguments"
        elif (
            base in variables and counts and (discrete or shift > 0 or time not in used)
        ):
            hint = f"in a difference equation write {base}[{index}{f'{int(shift):+}' * bool(shift)}]"
        elif used == {time} and argument.is_Symbol:
            hint = f"write {name} with no ({time}), or {name}*{time} for a product"
        elif base in variables and time in used:
            return ModelError(
                f"{call} is {name} at another time: {_NO_DELAYS}", self.place
            )
        elif base in variables and not used:
            hint = f"a formula cannot use {name} at a fixed time; for its initial value, use one parameter here and in [initial]"
        else:
            hint = f"write {name}*(...) for a product"
        return ModelError(f"{name!r} is not a function, in {call}; {hint}", self.place)
