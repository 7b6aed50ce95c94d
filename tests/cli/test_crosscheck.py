import io

import pandas as pd
import pytest

from pymdam.cli import main
from pymdam.inference.design.schemes import Poisson
from tests.inference.reference.cases import case

pytestmark = pytest.mark.r


@pytest.fixture
def saved(tmp_path):
    case("poisson").save(tmp_path / "result.mdam")
    return str(tmp_path / "result.mdam")


def test_named_estimates_are_printed_beside_those_of_r(saved, capsys):
    command = ["crosscheck", saved, "--mean", "y", "--by", "g", "--calibrate", "--format", "csv"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    table = pd.read_csv(io.StringIO(out))
    assert list(table.domain) == ["g=u", "g=v", "g=w"]
    assert table.r_se.to_numpy() == pytest.approx(table.se.to_numpy(), rel=1e-8)
    assert "R agrees on 3 estimates" in err


def test_a_difference_from_r_exits_1(saved, capsys, monkeypatch):
    real = Poisson.covariance
    monkeypatch.setattr(Poisson, "covariance", lambda *given: 1.001 * real(*given))
    assert main(["crosscheck", saved]) == 1
    assert "R differs on 13 of 13" in capsys.readouterr().err


def test_an_option_without_its_estimate_is_refused(saved, capsys):
    assert main(["crosscheck", saved, "--family", "logit"]) == 2
    assert "--family needs an estimate" in capsys.readouterr().err
