"""Run vignettes, and write each as Markdown with its output and figures.

python vignettes/render.py                       # all of them
python vignettes/render.py 1_first_analysis.py   # one
"""

from __future__ import annotations

import ast
import contextlib
import io
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from pymdam import PymdamWarning

HERE = Path(__file__).resolve().parent


def cells(script: Path) -> Iterator[tuple[bool, str]]:
    """Each cell of a script in jupytext's percent format: whether it is prose, and its text."""
    _, *parts = re.split(r"^# %%(.*)\n", script.read_text(encoding="utf-8"), flags=re.MULTILINE)
    for marker, text in zip(parts[::2], parts[1::2], strict=True):
        prose = "[markdown]" in marker
        yield prose, (re.sub(r"^# ?", "", text, flags=re.MULTILINE) if prose else text).strip()


def run_cell(code: str, name: str, namespace: dict[str, Any]) -> tuple[str, Any]:
    """What a cell prints or warns, and the value of its last expression, as in a notebook."""
    tree, value = ast.parse(code), None
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PymdamWarning)
        exec(compile(tree, name, "exec"), namespace)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), name, "eval"), namespace)
    said = [f"{one.category.__name__}: {one.message}\n" for one in caught]
    return "".join(dict.fromkeys(said)) + printed.getvalue(), value


def render(script: Path, folder: Path) -> dict[str, Any]:
    """Run `script` in an empty folder, write its page into `folder`, and return its variables."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    page, figures = [f"<!-- Made from {script.name} by render.py. -->"], 0
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for prose, text in cells(script):
            if prose:
                page.append(text)
                continue
            page.append(f"```python\n{text}\n```")
            output, value = run_cell(text, script.name, namespace)
            if isinstance(value, pd.DataFrame):
                output += value.to_string(index=not isinstance(value.index, pd.RangeIndex))
            elif value is not None and not isinstance(value, Figure | Path):
                output += repr(value)
            if output.strip():
                page.append(f"```text\n{output.rstrip()}\n```")
            if isinstance(value, Figure):
                figures += 1
                name = f"figures/{script.stem}_{figures}.png"
                _save(value, folder / name)
                page.append(f"![The plot from {text.splitlines()[-1]}]({name})")
    (folder / f"{script.stem}.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    return namespace


def _save(figure: Figure, path: Path) -> None:
    """A palette makes the file a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    path.parent.mkdir(exist_ok=True)
    Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path)


if __name__ == "__main__":
    if data := os.environ.get("PYMDAM_DATA"):
        os.environ["PYMDAM_DATA"] = str(Path(data).resolve())
    for path in [HERE / Path(name).name for name in sys.argv[1:]] or sorted(HERE.glob("[0-9]*.py")):
        render(path, HERE)
        print(f"vignettes/{path.stem}.md")
