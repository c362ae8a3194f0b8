"""Third derivatives of the orbit beside heyoka's, at equal measured accuracy.

Each solver takes its loosest tolerance that brings every order within the problem's target of
heyoka's solution in long double.
"""

import numpy as np

from .peers import heyoka_peer, odesmith_peer
from .problems import orbit
from .references import block_errors
from .timing import markdown, warm_time


def main() -> None:
    pb = orbit()
    reference = heyoka_peer(pb, 3, True, np.longdouble)(1e-16)()
    solvers = {
        "odesmith": odesmith_peer(pb, 3, backend="numba", method="dop853"),
        "heyoka, compact mode": heyoka_peer(pb, 3, True),
    }
    rows, solves = [], []
    for name, at_tol in solvers.items():
        for tol in 10.0 ** -np.arange(5, 14):
            solve = at_tol(tol)
            if (error := max(block_errors(solve(), reference))) <= pb.target:
                break
        rows.append([name, f"{tol:.0e}", f"{error:.1e}"])
        solves.append(solve)
    # The two take turns, so that a busy moment costs both alike.
    times = np.min([[warm_time(solve) for solve in solves] for _ in range(3)], axis=0)
    for row, seconds in zip(rows, times, strict=True):
        row += [f"{1e3 * seconds:.0f}", f"{seconds / times[0]:.1f}"]
    print(markdown(["Solver", "Tolerance", "Error", "Time, ms", "Ratio"], rows))


if __name__ == "__main__":
    main()
