"""The command `import`, submodels, and files that must be refused."""

import re

import numpy as np
import odesmith
import odesmith.formats.sbml
import pytest
from numpy.testing import assert_allclose

from ..support import command, python
from .sbml_models import decay, document, written

COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"


def outer(folder, source, name="outer.xml"):
    path = folder / name
    path.write_text(f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:comp="{COMP}"
      level="3" version="2" comp:required="true">
  <model id="outer"><comp:listOfSubmodels>
    <comp:submodel comp:id="sub" comp:modelRef="inner"/>
  </comp:listOfSubmodels></model>
  <comp:listOfExternalModelDefinitions>
    <comp:externalModelDefinition comp:id="inner" comp:source="{source}"/>
  </comp:listOfExternalModelDefinitions>
</sbml>""")
    return path


def test_import_writes_a_readable_model_and_keeps_what_is_there(tmp_path):
    reactions = {"J": ({"A": 2}, {"B": 1}, "1.0*V*((k)*A)")}
    source = written(tmp_path, **decay(reactions=reactions))
    target = tmp_path / "m.toml"
    assert command("import", source, "-o", target, "--span", "0,2").exit_code == 0
    text = target.read_text()
    assert 'J = "V*k*A"  # 2 A -> B' in text and "A' = -2*J/V" in text
    solution = odesmith.build(odesmith.load(target)).solve(order=1, backend="numpy")
    assert_allclose(solution["damount(A)/dk"][-1], -24 / np.e, 1e-7)
    assert command("import", source, "-o", target).exit_code == 2
    assert target.read_text() == text
    assert command("import", source, "-o", target, "--force").exit_code == 0
    assert odesmith.load(target).span == odesmith.load(source).span == (0, 100)
    assert command("import", source, "-o", source, "--force").exit_code == 2
    shown = command("run", source, "--times", "2", "--show", "amount(A)")
    assert_allclose(float(shown.output.split()[-1]), 6 / np.e, 1e-7)


def test_an_imported_model_is_verified(tmp_path):
    events = [
        {"when": "A < 2", "set": {"A": "A + B"}, "delay": 0.5},
        {"when": "time >= 3", "set": {"B": "A"}},
    ]
    path = written(tmp_path, **decay(events=events))
    keys = odesmith.formats.sbml.translate(
        odesmith.formats.sbml.read_document(path), (0, 4), order=1
    ).keys
    model = odesmith.Model(**keys, omit=["numba", "batch", "measurements", "budget"])
    done = odesmith.generate(model, tmp_path, verify=True, report=False)
    assert done.verification.summary() == "verified"


def test_text_stays_text(tmp_path):
    nasty = "a\"\"\"\n\\ ''' \x7f\u2028]\nraise SystemExit # {{ 1 }} α"
    source = document(**decay(events=[{"when": "time > 1", "set": {"A": 1}}]))
    model = source.getModel()
    for element in (
        model,
        model.getReaction(0),
        model.getSpecies(0),
        model.getEvent(0),
    ):
        element.setName(nasty)
    path = written(tmp_path, source)
    path.write_text(path.read_text("utf-8").replace("\nraise", "&#10;raise"), "utf-8")
    loaded = odesmith.load(path, span=(0, 1))
    assert loaded.description == " ".join(nasty.split())
    assert "raise SystemExit" in odesmith.build(loaded).__doc__


def test_a_submodel_in_a_file_beside_it(tmp_path):
    (folder := tmp_path / "a folder").mkdir()
    written(folder, name="inner.xml", **decay())
    module = odesmith.build(odesmith.load(outer(folder, "inner.xml")))
    assert_allclose(module.solve(2, backend="numpy")["amount(sub__A)"], 6 / np.e, 1e-7)


@pytest.mark.parametrize(
    "source, cause",
    [
        ("http://models.invalid/inner.xml", "only local files"),
        ("//models.invalid/inner.xml", "only local files"),
        ("absent.xml", "is missing"),
        ("entity.xml", "entity.xml:1: a DOCTYPE"),
        ("outer.xml", "outer.xml"),
    ],
)
def test_external_models_that_are_not_read(tmp_path, source, cause):
    (tmp_path / "entity.xml").write_text(
        '<!DOCTYPE sbml [<!ENTITY e SYSTEM "x">]><sbml/>'
    )
    with pytest.raises(odesmith.ModelError, match=cause):
        odesmith.load(outer(tmp_path, source))


@pytest.mark.parametrize(
    "keys, cause",
    [
        (
            {"reactions": {"J": ({"A": 1}, {}, "delay(A, 1)")}},
            r"law of J: the function delay\(\)",
        ),
        ({"reactions": {"J": ({"A": 1}, {}, "missing")}}, "missing"),
        ({"parameters": {"k": None}}, "the parameter k has no value"),
        ({"parameters": {"k": float("inf")}}, "INF"),
        ({"rates": {"A": 1}}, "not valid SBML"),
        ({"algebraic": ["A - 1"]}, "overdetermined"),
        (
            {"parameters": {"k": 1, "p": 1}, "variable": "kp", "algebraic": ["k - p"]},
            "either of k and p",
        ),
    ],
)
def test_what_cannot_be_imported_is_named(tmp_path, keys, cause):
    with pytest.raises(odesmith.ModelError, match=f"model.xml.*{cause}"):
        odesmith.load(written(tmp_path, **decay(**keys)))


def package(name, required):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'<sbml xmlns:p="{space}" p:required="{required}" '


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ('fast="false"', 'fast="true"', "the fast reaction J"),
        (
            "<sbml (.*)<kineticLaw>.*</kineticLaw>",
            package("fbc", "false") + r"\1",
            "flux balance",
        ),
        (
            "<listOfParameters>",
            '<listOfParameters><parametre id="p"/>',
            "not valid SBML",
        ),
        ("<sbml ", package("qual", "true"), "the required package qual"),
        ("</sbml>", "", "not valid XML"),
        ("(</?)sbml", r"\1html", "not SBML"),
        ("<model.*</model>", "", "model"),
        ("<model>", "<model>" + "<a>" * 2000, "nest"),
        ('id="B"', 'id="A"', "not valid SBML"),
        ('id="k"', 'id="k&quot;"', "not valid SBML"),
    ],
    ids=range(10),
)
def test_bad_files(tmp_path, old, new, cause):
    path = written(tmp_path, **decay(level=(3, 1)))
    path.write_text(re.sub(old, new, path.read_text(), flags=re.S))
    with pytest.raises(odesmith.ModelError, match=f"model.xml.*{cause}"):
        odesmith.load(path)


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)], ids=str)
@pytest.mark.parametrize("name", ["layout", "render", "groups", "fbc"])
def test_flaws_in_a_package_with_no_mathematics_do_not_matter(tmp_path, name, level):
    path = written(tmp_path, **decay(level=level))
    text = path.read_text().replace("<sbml ", package(name, "false"))
    text = text.replace("<species ", "<species p:charge = 'µ >' ")
    odd = '<p:odd p:id="A">\n<p:empty/><notes/></p:odd ><p:empty a="/>"/>'
    text = text.replace("<listOfSpecies>", odd + "<listOfSpecies>")
    path.write_text(text, "utf-8")
    solution = odesmith.build(odesmith.load(path)).solve(2, backend="numpy")
    assert_allclose(solution["amount(A)"], 6 / np.e, 1e-7)
    path.write_text(text.replace('<parameter id="k"', '<parameter id="A"'), "utf-8")
    with pytest.raises(odesmith.ModelError) as caught:
        odesmith.load(path)
    assert caught.value.line == text[: text.index("<parameter ")].count("\n") + 1


def test_a_harmless_error_hides_no_other(tmp_path):
    source = document(parameters={"k": 1, "x": 0}, rates={"x": "k"})
    for parameter in source.getModel().getListOfParameters():
        parameter.setMetaId("same")
    assert odesmith.load(written(tmp_path, source)).states == ("x",)
    source.getModel().getParameter("x").setConstant(True)
    with pytest.raises(odesmith.ModelError, match="constant.*'x'"):
        odesmith.load(written(tmp_path, source))


def test_a_file_may_have_a_long_name(tmp_path):
    path = written(tmp_path, name="A long title " * 12 + ".xml", **decay())
    assert odesmith.load(path).name == ("A_long_title_" * 8)[:100]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding(tmp_path, encoding):
    path = written(tmp_path, **decay())
    path.write_text(path.read_text().replace("<model", '<model name="µ"'), encoding)
    assert odesmith.load(path).description == "µ"


def test_a_guess_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="the size of V is not given"):
        odesmith.load(written(tmp_path, **decay(compartments={"V": None})))


def test_libsbml_is_needed_only_for_sbml(tmp_path):
    code = """
import sys, odesmith.cli
assert "libsbml" not in sys.modules
sys.modules["libsbml"] = None
try:
    odesmith.load("model.xml")
except odesmith.ModelError as error:
    print(error)
"""
    assert 'pip install "odesmith[sbml]"' in python("-c", code, cwd=tmp_path).stdout
