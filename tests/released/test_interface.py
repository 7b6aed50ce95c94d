"""A program written against a release keeps working: nothing that it could name goes missing."""

import importlib
import json
import pickle
from pathlib import Path

import pytest

import pymdam as md
from tests.released import interface

RELEASES = {
    path.stem.removeprefix("interface_"): json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("interface_*.json"))
}

# Each is in the changelog, and its old value can still be given.
CHANGED_DEFAULTS = {"Replicates": {"mse": "None"}}


def entries(part):
    return [(release, name) for release, parts in RELEASES.items() for name in parts[part]]


@pytest.fixture(scope="module")
def commands():
    return interface.commands()


@pytest.fixture(scope="module")
def callables():
    return interface.callables()


def test_both_releases_are_held():
    assert set(RELEASES) == {"f74fd07", "2abd715"}


def test_no_public_name_goes_missing():
    assert not {name for _, name in entries("names")} - set(interface.public_objects())


@pytest.mark.parametrize(("release", "name"), entries("callables"))
def test_a_released_call_still_binds(release, name, callables):
    then, now = RELEASES[release]["callables"][name], callables[name]
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert (then["defaults"] | CHANGED_DEFAULTS.get(name, {})).items() <= now["defaults"].items()
    assert set(now["required"]) <= set(then["required"]) <= {*now["required"], *now["defaults"]}
    assert set(then.get("members", ())) <= set(now.get("members", ()))


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_is_importable_from_its_released_module(release):
    for name, value in interface.public_objects().items():
        if module := RELEASES[release]["callables"].get(name, {}).get("module"):
            assert getattr(importlib.import_module(module), name.rpartition(".")[2]) is value


def test_a_method_pickled_under_its_released_module_loads():
    assert pickle.loads(b"cpymdam.units.system\nSys\n.") is md.Sys


@pytest.mark.parametrize(("release", "name"), entries("commands"))
def test_a_released_command_keeps_its_arguments_and_flags(release, name, commands):
    then, now = RELEASES[release]["commands"][name], commands[name]
    assert now["arguments"][: len(then["arguments"])] == then["arguments"]
    assert set(then["flags"]) <= set(now["flags"])
