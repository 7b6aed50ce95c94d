"""The package's shape: its layers, its public names, and what an installed copy can do."""

import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pymdam as md

ROOT = Path(__file__).parent.parent
LAYERS = """version moved errors common specification running survey models rbridge inference items
guesses units bayes stages io diagnostics imputation pipeline resampling interop compat
inside_r job studies cli __main__""".split()  # noqa: SIM905


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in (ROOT / "pymdam").rglob("*.py"):
        layer = path.relative_to(ROOT).with_suffix("").parts[1]
        for name in _imports(path) if layer != "__init__" else ():
            package, _, rest = name.partition(".")
            allowed = LAYERS[: LAYERS.index(layer) + 1]
            if package == "pymdam" and rest.partition(".")[0] not in allowed:
                wrong.append((path.name, name))
            if package == "rpy2" and layer != "rbridge":
                wrong.append((path.name, name))
    assert not wrong


def test_no_modules_import_each_other():
    paths = [path for path in (ROOT / "pymdam").rglob("*.py") if path.stem != "__init__"]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    graph = {
        module: {
            m for name in _imports(path) for m in (name, name.rpartition(".")[0]) if m in modules
        }
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_every_public_name_resolves_and_is_documented():
    assert {"impute", "Design", "Margin", "Items", "bootstrap"} <= set(md.__all__)
    assert all(getattr(md, name).__doc__ for name in md.__all__)


def test_a_plain_job_loads_no_heavy_library():
    job = (
        "import sys, pymdam as md; s = md.demo_survey(300);"
        "md.impute(s.data, s.margins, s.design, nonrespondent='unit', items='native', m=2);"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", job], capture_output=True, text=True, check=True)
    assert not {"rpy2", "statsmodels", "sklearn", "matplotlib", "samplics"} & set(
        loaded.stdout.split()
    )


@pytest.fixture(scope="module", params=["sdist to wheel", "git"])
def installed(request, tmp_path_factory):
    """Runs Python, outside the checkout, with a freshly built copy first on its path."""
    folder = tmp_path_factory.mktemp("installed")
    if request.param == "git":
        if not (ROOT / ".git").exists():
            pytest.skip("this copy of the source is not a git clone")
        source = f"git+{ROOT.as_uri()}"
    else:
        subprocess.run(
            [sys.executable, "-m", "build", "-o", folder, ROOT], check=True, capture_output=True
        )
        (source,) = folder.glob("*.whl")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder / "site"]
    subprocess.run([*pip, source], check=True, capture_output=True)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run("-c", "import pymdam; print(pymdam.__file__)").startswith(str(folder))
    return run


def test_an_installed_copy_runs_the_demo(installed):
    assert "truth" in installed("site/bin/pymdam", "demo").lower()


@pytest.mark.r
def test_an_installed_copy_finds_its_r_scripts(installed):
    job = (
        "import pymdam as md; s = md.demo_survey(200);"
        "print(md.impute(s.data, nonrespondent='unit', items='mice', m=1).engine)"
    )
    assert installed("-c", job).strip() == "mice"
