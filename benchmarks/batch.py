"""A batch of 10,000 runs on one core and on two."""

from functools import partial

import numpy as np
import odesmith

from .peers import odesmith_model
from .problems import PROBLEMS
from .timing import markdown, warm_time


def main() -> None:
    rows = []
    for name, order in (("lotka", 0), ("lotka", 1), ("robertson", 1)):
        pb = PROBLEMS[name]()
        values = {str(pb.params[0]): pb.p0[0] * np.linspace(0.5, 1.5, 10_000)}
        run = partial(
            odesmith.build(odesmith_model(pb)).solve_batch, pb.t_end, values, order
        )
        run()
        # The two take turns, so a busy machine slows them alike.
        turns = [
            [warm_time(partial(run, workers=k), 1) for k in (1, 2)] for _ in range(3)
        ]
        one, two = np.min(turns, axis=0)
        rows.append([f"{name} {order}", f"{one:.3f}", f"{two:.3f}", f"{one / two:.2f}"])
    print(markdown(["Problem, order", "One core, s", "Two cores, s", "Ratio"], rows))


if __name__ == "__main__":
    main()
