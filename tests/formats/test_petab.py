"""PEtab problems on the reaction A <-> B, against its closed form."""

import json

import libsbml
import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from ..support import command

PARAMETERS = """parameterId parameterScale lowerBound upperBound nominalValue estimate
kf log10 0.01 10 0.8 1
kr lin 0.01 10 0.6 1
k_pre log 0.01 10 0.3 1
a0 log10 0.1 10 2 1
gain lin 0.1 10 1.5 1
spread log10 0.01 10 0.2 1
offset lin 0 1 0.25 0"""
CONDITIONS = """conditionId conditionName A k1
pre first - k_pre
plain second - kf
reset third 3 kf"""
OBSERVABLES = """observableId observableFormula noiseFormula observableTransformation noiseDistribution
a observableParameter1_a*A+offset noiseParameter1_a lin normal
b B spread log10 normal
both log(A+2*B)+time/10 0.1+spread*both lin laplace"""
MEASUREMENTS = """observableId preequilibrationConditionId simulationConditionId time measurement observableParameters noiseParameters
a - plain 1 2.1 gain spread
b pre reset 0.5 1.1 - -
a - plain 0 4.4 2 0.5
both pre plain 2 1.6 - -
b pre reset inf 2.0 - -
a pre reset 0.5 3.3 gain 0.3"""
YAML = """format_version: 1
parameter_file: parameters.tsv
problems:
- {sbml_files: [model.xml], condition_files: [conditions.tsv], observable_files: [observables.tsv], measurement_files: [measurements.tsv]}
"""


def sbml():
    """A starts at a0 and B at 0.5. The forward rate is k1*A*E, and E stays at its start, 1 + k1."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(2), cell.setConstant(True)
    for name, value in {"k1": 1, "kr": 1, "a0": 1}.items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(True)
    for name in "ABE":
        species = model.createSpecies()
        species.initDefaults(), species.setId(name), species.setCompartment(
            "cell"
        ), species.setInitialAmount(1)
    for name, formula in {"A": "a0", "E": "1 + k1"}.items():
        assignment = model.createInitialAssignment()
        assignment.setSymbol(name), assignment.setMath(libsbml.parseL3Formula(formula))
    reaction = model.createReaction()
    reaction.setId("R"), reaction.setReversible(
        True
    ), reaction.createModifier().setSpecies("E")
    for part, name in (
        (reaction.createReactant(), "A"),
        (reaction.createProduct(), "B"),
    ):
        part.setSpecies(name), part.setStoichiometry(1), part.setConstant(True)
    reaction.createKineticLaw().setMath(libsbml.parseL3Formula("cell*(k1*A*E - kr*B)"))
    return libsbml.writeSBMLToString(document)


def written(folder, **changes):
    texts = {
        "parameters": PARAMETERS,
        "conditions": CONDITIONS,
        "observables": OBSERVABLES,
        "measurements": MEASUREMENTS,
    }
    for name, text in (texts | changes).items():
        rows = (
            ["" if cell == "-" else cell for cell in line.split(" ")]
            for line in text.splitlines()
        )
        (folder / f"{name}.tsv").write_text(
            "".join("\t".join(row) + "\r\n" for row in rows), "utf-8-sig", newline=""
        )
    (folder / "model.xml").write_text(sbml())
    (folder / "problem.yaml").write_text(changes.get("yaml", YAML))
    return folder / "problem.yaml"


def relaxed(a, b, forward, back, t):
    rest = (a + b) * back / (forward + back)
    now = rest + (a - rest) * np.exp(-(forward + back) * t)
    return now, a + b - now


def expected(x):
    """The simulations and the negative log-likelihood. After a rest, E is still that of the first condition."""
    kf = 10 ** x[0]
    kr = x[1]
    k_pre = np.exp(x[2])
    a0 = 10 ** x[3]
    gain = x[4]
    spread = 10 ** x[5]
    a, b = relaxed(a0, 0.5, k_pre * (1 + k_pre), kr, np.inf)
    after, (late_a, late_b) = kf * (1 + k_pre), relaxed(a, b, kf * (1 + k_pre), kr, 2)
    y = [
        gain * relaxed(a0, 0.5, kf * (1 + kf), kr, 1)[0] + 0.25,
        relaxed(3, b, after, kr, 0.5)[1],
        2 * a0 + 0.25,
        np.log(late_a + 2 * late_b) + 0.2,
        relaxed(3, b, after, kr, np.inf)[1],
        gain * relaxed(3, b, after, kr, 0.5)[0] + 0.25,
    ]
    likelihood = stats.norm.logpdf(
        [2.1, 4.4, 3.3], [y[0], y[2], y[5]], [spread, 0.5, 0.3]
    ).sum()
    likelihood += stats.lognorm.logpdf(
        [1.1, 2.0], spread * np.log(10), scale=[y[1], y[4]]
    ).sum()
    return y, -likelihood - stats.laplace.logpdf(1.6, y[3], 0.1 + spread * y[3])


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return odesmith.load_petab(
        written(tmp_path_factory.mktemp("petab")), backend="numpy", atol=1e-10
    )


def test_the_parameters_are_on_their_scales(problem):
    assert problem.names == ("kf", "kr", "k_pre", "a0", "gain", "spread")
    assert_allclose(problem.nominal[:3], [np.log10(0.8), 0.6, np.log(0.3)])
    assert_allclose(problem.bounds[:3], [[-2, 1], [0.01, 10], np.log([0.01, 10])])


def test_the_simulations_and_the_likelihood(problem):
    x = problem.nominal + 0.1
    assert_allclose(problem.simulate(x), expected(x)[0], rtol=1e-7)
    assert_allclose(problem.nll(x), expected(x)[1], rtol=1e-7)
    with pytest.raises(ValueError, match="each of the 6 names"):
        problem.nll([1, 2])


@pytest.mark.parametrize("sensitivities", ["forward", "adjoint"])
def test_the_gradient(problem, sensitivities):
    x = problem.nominal - 0.1
    nll, gradient = problem.nll_and_gradient(x, sensitivities)
    slopes = [
        (expected(x + step)[1] - expected(x - step)[1]) / 2e-5
        for step in 1e-5 * np.eye(6)
    ]
    assert_allclose([nll, *gradient], [expected(x)[1], *slopes], rtol=1e-6)


PRIORS = {
    "normal 2;0.1": lambda a: stats.norm.logpdf(a, 2, 0.1),
    "laplace 2;0.5": lambda a: stats.laplace.logpdf(a, 2, 0.5),
    "logNormal 0.7;0.3": lambda a: stats.lognorm.logpdf(a, 0.3, scale=np.exp(0.7)),
    "logLaplace 0.2;0.4": lambda a: stats.loglaplace.logpdf(
        a, 1 / 0.4, scale=np.exp(0.2)
    ),
    "parameterScaleNormal 0.3;0.05": lambda a: stats.norm.logpdf(
        np.log10(a), 0.3, 0.05
    ),
    "uniform 0.5;2.5": lambda a: 0.0 if a <= 2.5 else -1e3 * (a - 2.5),
}


def with_prior(folder, prior):
    heading = "parameterId parameterScale lowerBound upperBound nominalValue estimate objectivePriorType objectivePriorParameters"
    return written(
        folder,
        parameters=f"{heading}\na0 log10 0.1 10 2 1 {prior}",
        conditions="conditionId\nplain",
        observables="observableId observableFormula noiseFormula\na A 0.4",
        measurements="observableId simulationConditionId time measurement\na plain 0 3\na plain 0 3.2",
    )


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fit_has_the_priors_and_the_likelihood_has_not(tmp_path, prior):
    def nll(a):
        return -stats.norm.logpdf([3, 3.2], a, 0.4).sum()

    best = optimize.minimize_scalar(
        lambda a: nll(a) - PRIORS[prior](a), bounds=(1, 4), options={"xatol": 1e-8}
    ).x
    found = odesmith.load_petab(with_prior(tmp_path, prior), backend="numpy").fit()
    assert found.converged and found.values["a0"] == pytest.approx(best, rel=2e-3)
    assert_allclose(
        [found.nll, *found.x], [nll(found.values["a0"]), np.log10(found.values["a0"])]
    )


def test_the_command(tmp_path):
    path = with_prior(tmp_path, "- -")
    files = (
        "-o",
        tmp_path / "fit.csv",
        "--plot",
        tmp_path / "fit.png",
    )
    done = command(
        "fit", path, "--starts", 3, "--profile", "--backend", "numpy", "--json", *files
    )
    assert_allclose(
        json.loads(done.stdout)["intervals"]["a0"],
        3.1 + 1.96 * 0.4 / np.sqrt(2) * np.array([-1, 1]),
        rtol=2e-3,
    )
    assert (
        (tmp_path / "fit.csv")
        .read_text()
        .splitlines()[1]
        .startswith("plain,a,0.0,3.0,3.")
    )
    assert "--free does not go with" in command("fit", path, "--free", "a0").stderr


@pytest.mark.parametrize(
    ("table", "right", "wrong", "cause"),
    [
        ("yaml", "version: 1", "version: 2.0.0", "only PEtab's version 1"),
        ("yaml", "model.xml", "file:///model.xml", "is an address"),
        ("yaml", "conditions.tsv", "lost.tsv", "there is no file"),
        ("parameters", "kr lin", "kr sqrt", "the parameter kr: parameterScale must be"),
        ("parameters", "0.01 10 0.6", "10 0.01 0.6", "lowerBound must be below"),
        ("parameters", "offset lin", "gain lin", "gain is listed twice"),
        ("conditions", " k_pre", " k_pri", "k_pri is not in the table of parameters"),
        ("conditions", " A k1", " A k9", "set k9, which is not in the model"),
        ("observables", "b B ", "b C ", "the observable b: C has no value"),
        ("observables", "b B ", "b __import__('os') ", "is not a formula"),
        ("observables", "laplace", "cauchy", "noiseDistribution must be"),
        ("measurements", "0.5 1.1", "0.5 -1.1", "measurement 2: .* positive"),
        (
            "measurements",
            "gain spread",
            "gain;2 spread",
            "has 2 entries, and the formulas need 1",
        ),
        ("measurements", "both pre", "both before", "the condition 'before' is not"),
        ("measurements", " time ", " when ", "has no column time"),
    ],
)
def test_a_mistake_is_named(tmp_path, table, right, wrong, cause):
    path = written(tmp_path, **{table: globals()[table.upper()].replace(right, wrong)})
    with pytest.raises(odesmith.ModelError, match=cause):
        odesmith.load_petab(path)
