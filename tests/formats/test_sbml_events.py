"""Random events against a plain loop that follows SBML's rules for them one by one."""

import operator
import random

import numpy as np
import odesmith
import pytest

from .sbml_models import document, solved

END, TICK = 4, 0.5  # every trigger and every delay is a whole number of ticks
TESTS = {">": operator.gt, "<": operator.lt, ">=": operator.ge}


def random_events(seed):
    rng = random.Random(seed)

    def test():
        if rng.random() < 0.45:
            return "time", ">=", rng.choice([0, 1, 1, 1.5, 2])
        return rng.choice("xyz"), rng.choice("<>"), rng.randrange(4) + 0.5

    return [
        {
            "tests": [test() for _ in range(rng.choice([1, 1, 2]))],
            "sums": {
                k: (rng.choice("xyz"), rng.randint(-2, 2))
                for k in rng.sample("xyz", rng.choice([1, 2]))
            },
            "priority": priority,
            "delay": rng.choice([0, 0, 0, 0.5, 1]),
            **{key: rng.random() < 0.5 for key in ("early", "initial", "persistent")},
        }
        for priority in rng.sample(range(9), 4)
    ]


def followed(events):
    """The values just after each tick, or None if the events go on without end."""
    now, rows, waiting = {"x": 0, "y": 1, "z": 3}, [], []
    true = [event["initial"] for event in events]

    def sums(event):
        return {k: now[other] + more for k, (other, more) in event["sums"].items()}

    for now["time"] in np.arange(0, END, TICK):
        for _ in range(12):
            for k, event in enumerate(events):
                holds = all(
                    TESTS[word](now[x], limit) for x, word, limit in event["tests"]
                )
                if holds and not true[k]:
                    waiting.append((now["time"] + event["delay"], event, sums(event)))
                if not (holds or event["persistent"]):
                    waiting = [entry for entry in waiting if entry[1] is not event]
                true[k] = holds
            if not (due := [entry for entry in waiting if entry[0] <= now["time"]]):
                break
            waiting.remove(first := max(due, key=lambda entry: entry[1]["priority"]))
            now |= first[2] if first[1]["early"] else sums(first[1])
        else:
            return None
        rows.append([now[k] for k in "xyz"])
    return rows


@pytest.mark.parametrize("seed", range(8))
def test_random_events(tmp_path, seed):
    events = random_events(seed)
    if (expected := followed(events)) is None:
        pytest.skip("these events set each other off without end")
    for event in events:
        event["when"] = " && ".join(" ".join(map(str, test)) for test in event["tests"])
        event["set"] = {
            k: f"{other} + {more}" for k, (other, more) in event["sums"].items()
        }
    times = np.arange(0, END, TICK) + TICK / 2
    solution = solved(
        tmp_path, times, parameters={"x": 0, "y": 1, "z": 3}, events=events
    )
    assert np.column_stack([solution[k] for k in "xyz"]).tolist() == expected


def stand_in(tmp_path, annotation):
    source = document(
        parameters={"x": 0, "n": 0},
        functions={"f": "lambda(a, NaN)"},
        rates={"x": "time"},
        events=[{"when": "f(x) > 1.5", "set": {"n": "time"}}],
    )
    if annotation:
        kind, meaning = annotation
        source.getModel().getFunctionDefinition(0).setAnnotation(
            f'<annotation><{kind} xmlns="http://sbml.org/annotations/{kind}"'
            f' definition="http://en.wikipedia.org/wiki/{meaning}"/></annotation>'
        )
    return solved(tmp_path, [2], source=source)


def test_a_function_may_stand_for_a_rate(tmp_path):
    assert stand_in(tmp_path, ("symbols", "Derivative"))["n"] == pytest.approx(1.5)
    with pytest.raises(odesmith.ModelError, match="f stands for a random number"):
        stand_in(tmp_path, ("distribution", "Normal_distribution"))
    with pytest.raises(odesmith.ModelError, match="f is only NaN"):
        stand_in(tmp_path, None)


@pytest.mark.parametrize(
    "when, time",
    [
        ("piecewise(1, x > 1) >= 0.5", 1),
        ("piecewise(1, x > 1) > 0.5", 1),
        ("2*late + x >= 3.5", 1.5),
        ("late == 1", 1),
        ("!(late != 1)", 1),
        ("!(piecewise(1, x < 1) >= 0.5)", 1),
        ("piecewise(0, x < 0.5, 1, x > 1) >= 0.5", 1),
        ("piecewise(true, x > 1)", 1),
        ("partial(x) >= 0.5", 1),
        ("step(late) > 0.5", 1),
        ("time >= never", -1),
        ("time >= piecewise(0.5, x > 1, INF)", 1),
        ("2*limit <= time", 1.5),
        ("1/limit > 1", 1),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_trigger_with_pieces_that_are_not_finite(tmp_path, when, time):
    """A comparison with NaN is false, except for !=."""
    found = solved(
        tmp_path,
        [0.5, 2],
        parameters={
            "x": 0,
            "n": -1,
            "off": 0,
            "late": None,
            "limit": None,
            "never": None,
        },
        functions={
            "partial": "lambda(a, piecewise(1, a > 1))",
            "step": "lambda(a, piecewise(1, a >= 0.5, 0))",
        },
        rules={"late": "piecewise(1, x > 1)", "limit": "piecewise(0.75, x > 1, INF)"},
        starts={"never": "piecewise(1, off > 0)"},
        rates={"x": 1},
        events=[{"when": when, "set": {"n": "time"}, "initial": False}],
    )
    assert found["n"] == pytest.approx([-1, time])
    with pytest.warns(RuntimeWarning, match="limit is not finite"):
        assert found["limit"].tolist() == [float("inf"), 0.75]
