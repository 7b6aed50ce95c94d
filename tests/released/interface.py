"""The public interface as JSON values: names, modules, arguments, commands and flags.

Run with a release first on the path, this writes that release's fixture:

    python tests/released/interface.py > tests/released/interface_COMMIT.json
"""

import inspect
import json

import typer

import pymdam as md
from pymdam import cli, inside_r

POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
# What the entry points return without naming it, and what R calls.
UNLISTED = {
    "JointTest": lambda: type(md.pool([1.0, 2.0], [1.0, 1.0]).test()),
    "DemoSurvey": lambda: type(md.demo_survey(100)),
    "inside_r.run": lambda: inside_r.run,
    "inside_r.script": lambda: inside_r.script,
    "cli.main": lambda: cli.main,
}
STUDIES = "xu_reiter yang_reiter yang_reiter_cps akande_reiter akande_et_al akande_cps coverage"


def public_objects():
    """Every public function and class, by its name under `pymdam`."""
    found = {name: getattr(md, name) for name in md.__all__}
    for module in ("compat", "studies"):
        names = found[module].__all__
        found |= {f"{module}.{name}": getattr(found[module], name) for name in names}
    for study in STUDIES.split():
        module = __import__(f"pymdam.studies.{study}", fromlist=["*"])
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__:
                found[f"studies.{study}.{name}"] = value
    return found | {name: find() for name, find in UNLISTED.items()}


def arguments(function):
    """The positional arguments in order, every argument's default, and which are required."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception, which takes what its built-in base does
        parameters = []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind in POSITIONAL],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
        "required": [p.name for p in named if p.default is p.empty],
    }


def callables():
    found = {}
    for name, value in public_objects().items():
        if not callable(value):
            continue
        found[name] = {"module": value.__module__, **arguments(value)}
        if inspect.isclass(value):
            own = [base for base in value.__mro__ if base.__module__.startswith("pymdam")]
            members = sorted({key for base in own for key in vars(base) if key[0] != "_"})
            found[name]["members"] = members
            for key in members:
                if inspect.isfunction(method := getattr(value, key, None)):
                    found[f"{name}.{key}"] = arguments(method)
    return found


def commands():
    found = {}
    for name, command in typer.main.get_command(cli.application()).commands.items():
        options = [one for one in command.params if one.opts[0].startswith("-")]
        found[name] = {
            "arguments": [one.name for one in command.params if one not in options],
            "flags": sorted(flag for one in options for flag in (*one.opts, *one.secondary_opts)),
        }
    return found


if __name__ == "__main__":
    parts = {"callables": callables(), "commands": commands()}
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(one)}" for key, one in entries.items())
        for part, entries in parts.items()
    }
    body = ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items())
    print(f'{{\n "names": {json.dumps(sorted(public_objects()))},\n{body}\n}}')
