import json
from importlib.util import find_spec

import numpy as np
import pytest

import sfc_blas as sb
from sfc_blas._cli import main
from sfc_blas._cli.bench import programs, stopwatch
from sfc_blas._cli.bench.harness import Settings, measure

SMALL_LLM = "llm --width 384 --layers 1 --prompt 4,9 --batch 2 --rounds 1"
SMALL_DASK = "dask --shape 300x200x250 --chunk 100 --workers 2 --rounds 1"


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(stopwatch, "LONGEST_PAUSE_SECONDS", 0)


def bench(command, folder):
    status = main(["bench", *command.split(), "--json", str(folder / "figures.json")])
    return status, json.loads((folder / "figures.json").read_text())


@pytest.mark.parametrize(
    ("only", "count"), [("MLPClassifier", 1), ("200", 8), ("Kalman", 1), (",ij,", 1)]
)
def test_apps(only, count, tmp_path, capsys):
    pytest.importorskip("sklearn")
    status, figures = bench(f"apps --only {only} --rounds 1 --threads 1", tmp_path)
    assert (status, figures["threads"], len(figures["programs"])) == (0, 1, count)
    table = capsys.readouterr().out
    for name, program in figures["programs"].items():
        assert name in table
        assert program["calls"] > 0
        assert len(program["numpy_seconds"]) == len(program["installed_seconds"]) == 1


@pytest.mark.parametrize(
    "program",
    [lambda: np.random.default_rng().random((99, 99)) @ np.eye(99), lambda: np.ones(1)],
    ids=["different", "no product"],
)
def test_apps_notices_a_fault(program, tmp_path, monkeypatch, capsys):
    pytest.importorskip("sklearn")
    monkeypatch.setitem(programs.PROGRAMS, "faulty", lambda: program)
    assert bench("apps --only faulty --rounds 1", tmp_path)[0] == 1
    assert "in faulty" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["Gaussian mixture", "beamformer", "tensor network", "reachability"]
)
def test_the_scientific_programs_reach_the_engine_and_agree(name):
    (run,) = measure([programs.ProgramSuite(Settings(1, rounds=1), [name])])
    assert run.results[0].ours.calls > 0
    assert all(timing.error < 1e-3 for timing in run.results[0].timed)


def test_apps_leaves_out_what_it_cannot_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(programs.NEEDS, "einsum n,ni,nj->ij float64", "no-such-package")
    figures = bench("apps --only ni,n --rounds 1 --threads 1", tmp_path)[1]
    assert len(figures["programs"]) == 2
    output = capsys.readouterr().out
    assert "Leaving out what needs no-such-package" in output
    assert "2 einsums: geometric mean" in output


def test_llm(tmp_path, capsys):
    pytest.importorskip("transformers")
    status, figures = bench(SMALL_LLM, tmp_path)
    assert status == 0
    narrow, wide = figures["runs"]
    assert [row["prompt"] for row in narrow["rows"]] == [None, 4, 9]
    assert list(narrow["rows"][1]["seconds"]) == ["sfc_blas", "stock", "stock float32"]
    assert wide["rows"][1]["errors"]["sfc_blas"] < narrow["rows"][1]["errors"]["sfc_blas"]
    assert "resident memory" in capsys.readouterr().out


def test_llm_loads_its_models_again_for_a_loser_and_spares_a_slow_stock(tmp_path, monkeypatch):
    pytest.importorskip("transformers")
    from sfc_blas._cli.bench import harness, llm

    monkeypatch.setattr(llm, "_probe", lambda *_: (1, 1))  # No round seems to fit the time.
    monkeypatch.setattr(harness, "_has_lost", lambda result: result.case.prompt == 9)
    status, figures = bench(f"{SMALL_LLM} --dtype bf16 --threads 1", tmp_path)
    rounds = [list(row["rounds"].values()) for row in figures["runs"][0]["rows"]]
    assert (status, rounds) == (0, [[1, 1, 1], [1, 1, 1], [2, 0, 2]])


def test_llm_notices_a_wrong_result(tmp_path, monkeypatch, capsys):
    pytest.importorskip("transformers")
    from sfc_blas.torch import _shortcuts

    multiply = _shortcuts.multiply_packed
    monkeypatch.setattr(_shortcuts, "multiply_packed", lambda *args: multiply(*args) * 1.05)
    assert bench(f"{SMALL_LLM} --dtype bf16", tmp_path)[0] == 1
    assert "wrong result" in capsys.readouterr().err


def test_llm_reports_the_share_on_the_engine(tmp_path, monkeypatch, capsys):
    pytest.importorskip("transformers")

    # Mixtral's keys are narrow here.
    monkeypatch.setitem(sb.torch.accelerate.__kwdefaults__, "min_elements", 128 * 128)
    status, figures = bench(f"{SMALL_LLM} --dtype f32 --model GPT2,bert mixtral t5", tmp_path)
    runs = {run["model"]: run for run in figures["runs"]}
    assert (status, list(runs)) == (0, ["gpt2", "bert", "mixtral", "t5"])
    assert all(0.99 < run["share_on_engine"] <= 1 for run in runs.values())
    assert [len(run["rows"]) for run in runs.values()] == [3, 2, 3, 3]
    monkeypatch.setitem(sb.torch.accelerate.__kwdefaults__, "min_elements", 2**40)
    assert bench(f"{SMALL_LLM} --dtype f32", tmp_path)[0] == 1
    assert "only 0% of llama" in capsys.readouterr().err


def test_llm_takes_a_folder(tmp_path, capsys):
    transformers = pytest.importorskip("transformers")
    config = transformers.GPT2Config(
        n_embd=384,
        n_head=2,
        n_layer=2,
        n_positions=16,
        vocab_size=384,
        bos_token_id=0,
        eos_token_id=0,
    )
    command = f"llm --model {tmp_path / 'a,b'} --dtype f32 --batch 1 --rounds 1 --prompt"
    (tmp_path / "a,b").mkdir()
    assert main(["bench", *command.split(), "8"]) == 2
    assert "holds no model" in capsys.readouterr().err
    transformers.GPT2LMHeadModel(config).save_pretrained(tmp_path / "a,b")
    status, figures = bench(f"{command} 8", tmp_path)
    assert (status, figures["runs"][0]["layers"], figures["runs"][0]["share_on_engine"]) == (
        0,
        2,
        1,
    )
    assert main(["bench", *command.split(), "17"]) == 2
    assert "limit of 16" in capsys.readouterr().err


def test_llm_compares_a_model_from_the_hub_with_its_quantised_forms(tmp_path, capsys):
    pytest.importorskip("transformers")
    from sfc_blas._cli.bench.saved_models import UnfitModelError, download

    name = "sentence-transformers/all-MiniLM-L6-v2"
    try:
        download(name)
    except UnfitModelError as error:
        pytest.skip(str(error))
    command = f"llm --model {name} --quantize int8,int4 --batch 1 --prompt 8 --rounds 1"
    status, figures = bench(command, tmp_path)
    (run,) = figures["runs"]
    assert status == 0
    assert 0.9 < run["cosine"]["int4"] < 0.995 < run["cosine"]["int8"] < run["cosine"]["sfc_blas"]
    assert run["seconds"]["1 x 8 tokens"].keys() == run["cosine"].keys()
    assert "sfc_blas int4" in capsys.readouterr().out


def test_the_attention_suite_times_the_engine_and_notices_an_error(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    from sfc_blas._cli.bench import attention_suite

    kinds = dict.fromkeys(("causal", "padded", "biased"), ((2, 2), (256, 256), None))
    monkeypatch.setattr(attention_suite, "KINDS", kinds | {"cached": ((1, 1), (1, 1), (99, 99))})
    monkeypatch.setattr(attention_suite, "CASES_OF_A_KIND", 1)
    monkeypatch.setattr(attention_suite, "PRODUCT_SIDE", 64)
    command = "llm --suite attention --dtype f16 --seed 1 --rounds 1"
    status, figures = bench(command, tmp_path)
    ours = [each["contenders"]["sfc_blas"] for each in figures["suites"][0]["results"]]
    assert (status, [each["paths"] for each in ours[:3]]) == (0, [["tiled"]] * 3)

    def wrong(*args, **options):
        return 1.01 * attention_suite.stock_attention(*args, **options)

    monkeypatch.setattr(attention_suite, "scaled_dot_product_attention", wrong)
    assert bench(command, tmp_path)[0] == 1


def test_the_long_suite(tmp_path, monkeypatch, capsys):
    transformers = pytest.importorskip("transformers")
    from sfc_blas._cli.bench import long_suite, saved_models

    sizes = {"hidden_size": 256, "intermediate_size": 256, "num_attention_heads": 4}
    config = transformers.LlamaConfig(num_hidden_layers=1, vocab_size=1024, **sizes)
    transformers.LlamaForCausalLM(config).save_pretrained(tmp_path)
    monkeypatch.setattr(saved_models, "download", lambda name: tmp_path)
    monkeypatch.setattr("torch.compile", lambda model: model)  # which would take a minute
    cases = [case._replace(shape=(1, 32)) for case in long_suite.LONG_CASES[:2]]
    monkeypatch.setattr(long_suite.LongSuite, "cases", cases)
    status, figures = bench("llm --suite long --rounds 1", tmp_path)
    prompt, token = (each["contenders"] for each in figures["suites"][0]["results"])
    assert status == 0
    assert token["sfc_blas"]["ratio"] > 0 < prompt["compiled"]["ratio"]
    is_present = find_spec("openvino") is not None
    assert prompt["openvino"].get("correct", False) == is_present
    assert ("Left out openvino" in capsys.readouterr().out) != is_present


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
        "apps --only nothing",
        "--rounds 1 apps",
        "llm --dtype int8",
        "llm --width 100",
        "llm --model gpt3",
        "llm --quantize int8",
        "llm --model . --quantize int3",
        "llm --suite trained --model gpt2",
        "llm --text words.txt",
        "llm --suite long --quantize int8",
        "llm --suite long --seed 1",
        "--suite long",
        "llm --model . --layers 2",
        "--rounds 1 llm",
        "dask --shape 8:NT",
        "dask --chunk 0",
    ],
)
def test_usage_errors(command, capsys):
    assert main(["bench", *command.split()]) == 2
    assert capsys.readouterr().err.count("\n") == 1
