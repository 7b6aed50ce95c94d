"""`help` says what every public function takes and returns, and its examples run."""

import doctest
import inspect
import re

import pytest

import pymdam as md
from pymdam.stages import METHODS

# Users get these from the functions, and do not make them.
RESULTS = (md.Imputation, md.Pooled, type(md.pool([1.0, 2.0], [1.0, 1.0]).test()))


def public():
    found = {name: getattr(md, name) for name in md.__all__}
    for module in (md.compat, md.studies):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for owner in (*RESULTS, md.studies.Study, md.studies.Simulation):
        for name, method in inspect.getmembers(owner, inspect.isfunction):
            found[f"{owner.__name__}.{name}"] = method
    return {
        name: one
        for name, one in found.items()
        if callable(one) and "._" not in name and not name.endswith(("Error", "Warning"))
        if one not in (*RESULTS, md.studies.Simulation, md.studies.Draw)
    }


PUBLIC = public()
WITH_EXAMPLES = [name for name, one in PUBLIC.items() if ">>>" in one.__doc__]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_the_result_are_described_and_typed(name):
    signature = inspect.signature(PUBLIC[name])
    _, *parts = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(PUBLIC[name]))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    headings = " ".join(
        re.findall(r"^\w[^:\n]*|^\*.*", sections.get("Parameters", ""), re.MULTILINE)
    )
    assert set(re.findall(r"\w+", headings)) == set(signature.parameters) - {"self"}
    if inspect.isfunction(PUBLIC[name]):
        assert ("Returns" in sections) == (signature.return_annotation != "None")
    assert [one.name for one in signature.parameters.values() if one.annotation == "Any"] == []


def test_all_have_examples_and_the_methods_references():
    assert set(PUBLIC) - set(WITH_EXAMPLES) == set()
    for method in (*METHODS.values(), md.pool, md.bootstrap, md.Imputation.quantile):
        assert "References\n" in method.__doc__


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYMDAM_NO_R", "1")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_a_result_shows_its_figures_and_a_notebook_view():
    survey = md.demo_survey(300)
    data = survey.data.rename(columns={"sex": "<b>"})
    imp = md.impute(data, {"<b>": survey.margins["sex"]}, nonrespondent="unit", items="native", m=2)
    assert {"estimate", "se", "ci_low", "fmi"} <= set(dir(imp.mean("age")))
    assert "&lt;b&gt;" in imp._repr_html_()
    assert "see .events" in repr(imp)
