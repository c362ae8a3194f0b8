"""The solution against published values."""

from .common import Verdict, on_each_backend, request_for
from .generated import REFERENCE
from .survey import FINE, accurate, natural_size


@on_each_backend
def test_reference(backend: str, verdict: Verdict) -> None:
    """Reference values."""
    for t, rtol, values in REFERENCE:
        solution = accurate(
            t,
            min(FINE, max(1e-4 * rtol, 1e-15)),
            backend=backend,
            **request_for(values),
        )
        for name, value in values.items():
            size = abs(value) or natural_size(name)
            verdict.compare(
                f"{name} at t = {t:.10g}", solution[name], value, size, rtol
            )
