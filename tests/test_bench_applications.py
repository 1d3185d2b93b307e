import json

import pytest

from sfc_blas._cli import main

SMALL_LLM = "llm --width 192 --layers 1 --prompt 4,9 --batch 2 --rounds 1"
SMALL_DASK = "dask --shape 300x200x250 --chunk 100 --workers 2 --rounds 1"


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)


def bench(command, folder):
    status = main(["bench", *command.split(), "--json", str(folder / "figures.json")])
    return status, json.loads((folder / "figures.json").read_text())


def test_llm(tmp_path, capsys):
    pytest.importorskip("transformers")
    status, figures = bench(SMALL_LLM, tmp_path)
    assert status == 0
    narrow, wide = figures["runs"]
    assert [row["prompt"] for row in narrow["rows"]] == [None, 4, 9]
    assert list(narrow["rows"][1]["seconds"]) == ["sfc_blas", "stock", "stock float32"]
    assert wide["rows"][1]["errors"]["sfc_blas"] < narrow["rows"][1]["errors"]["sfc_blas"]
    assert "resident memory" in capsys.readouterr().out


def test_llm_notices_a_wrong_result(tmp_path, monkeypatch, capsys):
    pytest.importorskip("transformers")
    from sfc_blas.torch import _layers

    multiply = _layers.multiply
    monkeypatch.setattr(_layers, "multiply", lambda *operands: multiply(*operands) * 1.05)
    assert bench(f"{SMALL_LLM} --dtype bf16", tmp_path)[0] == 1
    assert "wrong result" in capsys.readouterr().err


def test_dask(tmp_path):
    pytest.importorskip("distributed")
    status, figures = bench(SMALL_DASK, tmp_path)
    assert status == 0
    for results in figures["schedulers"].values():
        assert [each["engine_calls"] for each in results.values()] == [3 * 2 * 3, 0]
        assert all(each["correct"] for each in results.values())
    assert figures["schedulers"]["cluster"]["sfc_blas"]["moved_bytes"][0] > 0


@pytest.mark.parametrize(
    "command",
    [
        "llm --dtype int8",
        "llm --width 100",
        "--rounds 1 llm",
        "dask --shape 8:NT",
        "dask --chunk 0",
    ],
)
def test_usage_errors(command, capsys):
    assert main(["bench", *command.split()]) == 2
    assert capsys.readouterr().err.count("\n") == 1
