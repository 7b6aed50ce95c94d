"""docs/api.md is what the docstrings say."""

import runpy
from pathlib import Path

import pymdam as md

BUILDER = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "build_api.py"))


def test_the_reference_is_current():
    current = BUILDER["PAGE"].read_text(encoding="utf-8") == BUILDER["page"]()
    assert current, "run python docs/build_api.py"


def test_every_public_name_is_in_it():
    page = BUILDER["page"]()
    names = [name for name in md.__all__ if name != "__version__"]
    names += [f"Imputation.{name}" for name in dir(md.Imputation) if not name.startswith("_")]
    assert [
        name for name in names if f"# {name}\n" not in page and f"| `{name}` |" not in page
    ] == []


def test_a_docstring_becomes_markdown():
    docstring = "Sum ``x``::\n\n    a + b\n\n"
    docstring += "Parameters\n----------\nx, y\n    Two\n    things.\nz\n    More."
    assert BUILDER["markdown"](docstring) == (
        "Sum `x`:\n\n```text\na + b\n```\n\n**Parameters**\n\n- `x, y`: Two things.\n- `z`: More."
    )
