"""A harness fails a module whose numbers or solver have been edited by hand."""

from functools import cache

import pytest

from ..support import failed_case, model, write_sources

PENDULUM = "x'' + 0.1*x' + k*sin(x) = a"
SWING = {"initial": {"x": 1, "x'": 0}, "span": (0, 3), "parameters": {"k": 4}}
PLAIN = {"order": 1, "omit": ["numba", "measurements", "batch"]}
MODELS = {
    "errors": model(
        PENDULUM,
        errors={
            "a": {"kind": "alpha", "size": 0.01, "sigma": 0.002},
            "b": {"kind": "beta", "state": "x", "at": 1, "sigma": 0.003},
        },
        **SWING | PLAIN,
    ),
    "event": model(
        "y'' = -g",
        {"y": 1, "y'": 0},
        parameters={"g": 9.81},
        events=[{"when": "y < 0", "set": {"y'": "-0.8*y'"}}],
        **PLAIN,
    ),
    "lag": model(
        "e*x'' + x' + x = 0",
        {"x": 1, "x'": 0},
        errors={"e": {"kind": "lambda", "size": 0.01}},
        **PLAIN,
    ),
    "schemes": model(
        PENDULUM.replace("= a", "= 0"),
        methods=["theta", "exponential", "fowler"],
        **SWING | PLAIN,
    ),
    "structure": model(
        "x'' + k*x = 0",
        potential="k*x^2/2",
        methods=["dop853", "trapezoid"],
        **SWING | PLAIN,
    ),
}
EDITS = {
    "a nominal value": ("errors", '"k": 4.0,', '"k": 4.001,'),
    "an initial value": ("errors", "f[0] = 1.0  # x(0)", "f[0] = 1.001"),
    "the span": ("errors", "SPAN = (0.0, 3.0)", "SPAN = (0.0, 3.1)"),
    "a beta error's state": ("errors", '"b", rows=[0]', '"b", rows=[1]'),
    "the sign of the bias": (
        "errors",
        "sum(biases.values(), zero",
        "-sum(biases.values(), zero",
    ),
    "the shares": ("errors", "square / total", "(square / total) ** 0.5"),
    "the sign of the error": (
        "errors",
        "(solution.x - found.x[rows])",
        "(found.x[rows] - solution.x)",
    ),
    "a coefficient of DOP853": ("errors", "0.2413651341592667", "0.2413661341592667"),
    "an event that stops": ("event", "stop=False", "stop=True"),
    "the sign of dt": (
        "event",
        "zip(self.wrt, slopes,",
        "zip(self.wrt, [-s for s in slopes],",
    ),
    "a lag's bias": (
        "lag",
        "variances[name] = bias, np.zeros",
        "variances[name] = 1.1 * bias, np.zeros",
    ),
    "dx_error": ("schemes", "dx_error = (solution.dx", "dx_error = 0 * (solution.dx"),
    "exponential as Euler": ("schemes", "    return phi\n", "    return identity\n"),
    "Fowler's matching": ("schemes", "matched_gains(jacobian, step) * sweep", "sweep"),
    "theta": ("schemes", "theta_method(2 / 3)", "theta_method(0.7)"),
    "the filter": (
        "structure",
        "2 * rows[1:-1] + rows[2:]) / 4",
        "rows[1:-1] + rows[2:]) / 3",
    ),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    @cache
    def written(name):
        module, harness = write_sources(MODELS[name], tmp_path_factory.mktemp(name))
        assert failed_case(harness) is None
        return module, module.read_text("utf-8"), harness

    return written


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_caught(files, edit):
    name, right, wrong = EDITS[edit]
    module, text, harness = files(name)
    assert text.count(right) == 1
    module.write_text(text.replace(right, wrong), "utf-8")
    assert failed_case(harness)
