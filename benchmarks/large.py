"""How generating and solving scale with the number of states."""

import json
import math
import resource
import tempfile
import time
from pathlib import Path

import odesmith

from .timing import in_process, markdown, warm_time


def reaction_diffusion(states: int, order: int = 1) -> odesmith.Model:
    """The Brusselator on a line of states/2 cells."""
    cells = states // 2
    equations: list[str] = []
    initial: dict[str, float] = {}
    for k in range(1, cells + 1):
        u, v = (
            [f"{name}{j}" if 1 <= j <= cells else edge for j in (k - 1, k, k + 1)]
            for name, edge in ("u1", "v3")
        )
        equations += [
            f"{u[1]}' = a + {u[1]}^2*{v[1]} - (b + 1)*{u[1]} + D*({u[0]} - 2*{u[1]} + {u[2]})",
            f"{v[1]}' = b*{u[1]} - {u[1]}^2*{v[1]} + D*({v[0]} - 2*{v[1]} + {v[2]})",
        ]
        initial |= {u[1]: 1 + math.sin(2 * math.pi * k / (cells + 1)), v[1]: 3}
    return odesmith.Model(
        name="brusselator",
        equations=equations,
        span=(0, 10),
        initial=initial,
        parameters={"a": 1, "b": 3, "d": 0.02},
        definitions={"D": f"d*{(cells + 1) ** 2}"},
        order=order,
    )


def generating(states: int, folder: str, verify: bool) -> float:
    start = time.perf_counter()
    verification = odesmith.generate(
        reaction_diffusion(states), folder, verify
    ).verification
    if verification and not verification.passed:
        raise RuntimeError(verification.notes())
    return time.perf_counter() - start


def solving(folder: str) -> list[float]:
    """The warm time of a solve with sensitivities, and the process's peak memory in MB."""
    path = Path(folder, "brusselator.py")
    module: dict = {"__file__": str(path), "__name__": "brusselator"}
    exec(compile(path.read_text(), path, "exec"), module)
    seconds = warm_time(lambda: module["solve"](range(11), order=1))
    return [seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def main() -> None:
    rows = []
    for states in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            figures = [
                in_process("large", "generating", states, folder, verify)
                for verify in (True, False)
            ]
            figures += in_process("large", "solving", folder)
        rows.append(
            [
                str(states),
                *(
                    f"{x:.3g}" if isinstance(x, float) else json.dumps(x)
                    for x in figures
                ),
            ]
        )
    print(
        markdown(
            [
                "States",
                "Generate and verify, s",
                "Generate, s",
                "Warm solve, order 1, s",
                "Peak memory, MB",
            ],
            rows,
        )
    )


if __name__ == "__main__":
    main()
