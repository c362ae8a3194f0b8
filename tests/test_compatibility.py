"""What users have stored or written against a release keeps working. Only add to this file."""

import numpy as np
import odesmith
from numpy.testing import assert_allclose

from .public import RECORD, public
from .support import ROOT

STORED = ROOT / "tests" / "stored"


def test_a_stored_model_with_every_key_keeps_its_meaning():
    model = odesmith.load(STORED / "every_key.toml")
    assert (model.name, model.time, model.order, model.omit) == (
        "stored",
        "s",
        1,
        ("batch",),
    )
    assert [error.kind for error in model.errors.values()] == [
        "alpha",
        "beta",
        "noise",
        "lambda",
    ]
    assert (
        model.potential
        and model.design == {"stiffness": 4}
        and list(model.schemes) == ["mine"]
    )
    assert len(model.exact) == len(model.reference) == len(model.invariants) == 1
    solution = odesmith.build(model).solve([0.5, 2], backend="numpy")
    assert_allclose(solution.t, [0.5, np.pi / 4], rtol=1e-7)
    assert_allclose(solution["x"], [np.cos(1), 0], atol=1e-7)


def test_a_stored_difference_equation_keeps_its_meaning():
    module = odesmith.build(odesmith.load(STORED / "difference.toml"))
    assert module.solve(10, backend="numpy")["x"] == 89


def test_no_public_name_argument_or_flag_is_lost():
    assert set(RECORD.read_text().splitlines()) - public() == set()
