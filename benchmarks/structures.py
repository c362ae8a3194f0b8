"""The cost of a step of each energy method on a long chain, beside the trapezoid's."""

import math
import time

import numpy as np
import odesmith

from .timing import markdown

METHODS = ("trapezoid", "energy-c", "energy-a", "energy-b")
STEPS = 1000


def chain(
    masses: int, methods: tuple[str, ...] = METHODS, order: int = 1
) -> odesmith.Model:
    """Equal masses between two walls, joined by springs that stiffen as they stretch."""
    x = ["0", *(f"x{k}" for k in range(1, masses + 1)), "0"]
    springs = range(masses + 1)
    definitions = {f"d{k}": f"{x[k + 1]} - {x[k]}" for k in springs}
    definitions |= {f"f{k}": f"k*d{k} + b*d{k}^3" for k in springs}
    initial: dict[str, float] = {}
    for k in range(1, masses + 1):
        wave = math.sin(math.pi * k / (masses + 1)) * math.cos(0.7 * k)
        initial |= {x[k]: round(wave, 6), f"{x[k]}'": 0}
    return odesmith.Model(
        name="chain",
        equations=[f"m*{x[k]}'' = f{k} - f{k - 1}" for k in range(1, masses + 1)],
        potential=" + ".join(f"k*d{k}^2/2 + b*d{k}^4/4" for k in springs),
        span=(0, 100),
        initial=initial,
        parameters={"m": 1, "k": 1, "b": 1},
        definitions=definitions,
        methods=methods,
        order=order,
    )


def main() -> None:
    solver, rows = odesmith.build(chain(200)), []
    for step in (0.02, 0.1, 0.5):
        # The methods take turns, so a busy machine slows them alike.
        costs, drifts = dict.fromkeys(METHODS, math.inf), {}
        for method in METHODS * 12:
            began = time.process_time()
            x = solver.solve([0, STEPS * step], method=method, step=step).x
            costs[method] = min(costs[method], time.process_time() - began)
            drifts[method] = abs(np.divide(*solver.energy(x)[::-1]) - 1)
        rows += [
            [
                str(step),
                method,
                f"{1e6 * cost / STEPS:.0f}",
                f"{cost / costs['trapezoid']:.2f}",
                f"{drifts[method]:.0e}",
            ]
            for method, cost in costs.items()
        ]
    print(markdown(["Step", "Method", "µs a step", "Ratio", "Change of energy"], rows))


if __name__ == "__main__":
    main()
