"""`pymdam doctor`."""

import pytest

from pymdam.cli import main
from pymdam.rbridge import checkup, embedded, probe, remedies


def test_without_r_it_prints_the_fix_and_succeeds(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(embedded, "running", lambda: False)
    monkeypatch.setattr(remedies, "system", lambda: "debian")
    assert main(["doctor"]) == 0
    text = capsys.readouterr().out
    assert "apt-get install r-base-core" in text
    assert "uses the native engine" in text
    assert main(["doctor", "--strict"]) == 1


def test_an_old_r_is_offered_the_rpy2_that_suits_it(monkeypatch):
    monkeypatch.setenv(probe.SWITCH, "1")
    monkeypatch.setattr(checkup, "installed_r_version", lambda: "3.6.3")
    monkeypatch.setattr(remedies, "installed_version", lambda name: None)
    monkeypatch.setattr(remedies, "system", lambda: "debian")
    fixes = {one.part: one.fix for one in checkup.examine()}
    assert "Upgrade R" in fixes["R"]
    assert fixes["rpy2"].endswith("pip install rpy2==3.5.17")


@pytest.mark.r
def test_with_r_it_gives_every_version(capsys):
    assert main(["doctor", "--strict"]) == 0
    lines = capsys.readouterr().out.splitlines()
    states = {line.split()[0]: line.split()[1:3] for line in lines if line}
    assert states["R"] == [probe.installed_r_version(), "ok"]
    assert all(states[part][1] == "ok" for part in ("Python", "rpy2", "mice", "survey", "mitools"))
    assert lines[-1] == 'items="auto" uses mice in R.'
