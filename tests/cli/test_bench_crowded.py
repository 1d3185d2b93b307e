"""The crowded suite: what it reports, and what it refuses."""

import json

import pytest

from sfc_blas._cli import main
from sfc_blas._cli.bench import crowded


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    for name in "START_SECONDS", "WARM_UP_SECONDS", "TURN_SECONDS":
        monkeypatch.setattr(crowded, name, 0.01)


def test_the_command_prints_and_saves_its_figures(capsys):
    assert main(["bench", "--suite", "crowded", "--rounds", "1", "--json"]) == 0
    out, table = capsys.readouterr()
    workloads = json.loads(out)["crowded"]
    assert list(workloads) == list(crowded.WORKLOADS)
    for name, figures in workloads.items():
        (ours,), (one_thread,), _ = figures["steps_per_second"].values()
        assert figures["correct"]
        assert figures["speed"] == pytest.approx(ours / one_thread)
        assert name in table


@pytest.mark.parametrize("extra", ["small", "--threads 1", "--dtype f32", "--seed 1"])
def test_it_runs_alone(extra, capsys):
    assert main(["bench", "--suite", "crowded", *extra.split()]) == 2
    assert "suite" in capsys.readouterr().err
