"""The command line as a user meets it."""

import json
import os
import re
import signal
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import sfc_blas as sb
from sfc_blas._cli import main, outputs
from sfc_blas._cli.bench import stopwatch
from sfc_blas._cli.commands import bench

COMMAND = [sys.executable, "-m", "sfc_blas"]
QUICK = ["bench", "--shape", "40x24x56", "--rounds", "2", "--peers", "numpy,scipy"]


@pytest.fixture(autouse=True)
def _short_turns(monkeypatch):
    monkeypatch.setattr(stopwatch, "TURN_SECONDS", 0.001)
    monkeypatch.setattr(stopwatch, "LONGEST_PAUSE_SECONDS", 0)


def bench_json(capsys, *options):
    assert main([*QUICK, *options, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_no_command_lists_the_commands(capsys):
    assert main([]) == 0
    assert "bench" in capsys.readouterr().out


def test_info_names_the_cpu_the_kernels_and_the_reasons(capsys):
    assert main(["info"]) == 0
    text, info = capsys.readouterr().out, sb.info()
    title, kernels, libxsmm = text.splitlines()[:3]
    assert title == f"sfc_blas {sb.__version__}"
    assert kernels.split(None, 1) == ["Kernels", ", ".join(sb.kernels())]
    assert (info["libxsmm"]["why_not_version_2"] or info["libxsmm"]["path"]) in libxsmm
    assert text.count("borrowing its threads is") == len(info["openblas"])
    for fact in [info["cpu"]["name"], *info["kernels"].values()]:
        assert fact in text
    is_arm = info["cpu"]["architecture"] == "aarch64"
    listed = dict(line.split(None, 1) for line in text.splitlines() if line.startswith("  "))
    for name, reason in info["unusable"].items():
        is_ours = bool(re.search("neon|sve|bfmmla", name)) == is_arm
        assert listed.get(name) == (reason if is_ours else None)


def test_info_as_json(capsys):
    assert main(["info", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == sb.info()


def test_bench_prints_a_table_and_saves_its_figures(capsys, tmp_path):
    assert main([*QUICK, "--dtype", "f32", "BF16", "--json", str(tmp_path / "run.json")]) == 0
    text = capsys.readouterr().out
    float32, bfloat16 = json.loads((tmp_path / "run.json").read_text())["groups"]

    contenders = float32["results"][0]["contenders"]
    assert list(contenders) == ["sfc_blas", "numpy", "scipy"]
    assert all(entry["correct"] and len(entry["seconds"]) == 2 for entry in contenders.values())
    ours = contenders["sfc_blas"]
    assert ours["ratio"] == min(ours["ratios"].values())
    assert set(ours["kernels"]) <= set(sb.kernels("float32"))
    assert ours["kernels"][0] in text
    assert f"WHM {ours['ratio']:.2f}x" in text

    contenders = bfloat16["results"][0]["contenders"]
    assert contenders["scipy"]["status"] == "unsupported"
    assert contenders["sfc_blas"]["ratio"] == contenders["sfc_blas"]["ratios"]["numpy"]
    to_float32 = bfloat16["summary"]["sfc_blas"]["to_float32"]["whm"]
    assert to_float32 == pytest.approx(contenders["sfc_blas"]["ratios"]["our-float32"])


def test_each_kernel_is_a_contender_that_runs_that_kernel(capsys):
    kernels = sb.kernels("float32")
    document = bench_json(capsys, "--kernel", *kernels, "--prepacked", "--cold", "--peers", "none")
    contenders = document["groups"][0]["results"][0]["contenders"]
    for kernel in kernels:
        assert contenders[kernel]["kernels"] == [kernel]
        assert contenders[f"{kernel}+prepacked"]["kernels"] == [kernel]


def test_strassen_is_timed_once_and_saved_under_both_its_names(capsys):
    document = bench_json(capsys, "--strassen")
    assert "strassen-2" not in document["suites"][0]["results"][0]["contenders"]
    (group,) = document["groups"]
    contenders = group["results"][0]["contenders"]
    assert contenders["strassen-2"]["seconds"] == contenders["strassen-1"]["seconds"]
    assert group["summary"]["strassen-2"] == group["summary"]["strassen-1"]


def test_shapes_need_no_option(capsys):
    assert main(["bench", "8", "4x5x6:NT", "--rounds", "1", "--peers", "none", "--json"]) == 0
    (group,) = json.loads(capsys.readouterr().out)["groups"]
    assert [result["shape"] for result in group["results"]] == ["8x8x8", "4x5x6:NT"]


def test_scaling_halves_the_threads():
    # In a process of its own: once OpenBLAS 0.3.28 has spare workers, a fork leaves them no buffer,
    # and it crashes when several threads call it.
    options = ["bench", "32", "--peers", "none", "--threads", "5", "--scaling", "--json"]
    document = json.loads(subprocess.check_output([*COMMAND, *options]))
    runs = [document, *document["scaling"]]
    assert [run["settings"]["threads"] for run in runs] == [5, 2, 1]


def test_threads_limits_every_library(capsys):
    document = bench_json(capsys, "--threads", "1")
    assert {pool["num_threads"] for pool in document["thread_pools"]} == {1}


def test_a_wrong_result_of_ours_fails_the_run(capsys, monkeypatch):
    monkeypatch.setattr(sb, "matmul", lambda a, b: a[:, 1:] @ b[1:])
    assert main(QUICK) == 1
    assert "wrong result from sfc_blas for 40x24x56 in float32" in capsys.readouterr().err


def test_a_wrong_result_of_a_peer_is_only_marked(capsys, monkeypatch):
    monkeypatch.setattr(
        "sfc_blas._cli.bench.contenders._numpy", lambda a, b, _: lambda: -np.dot(a, b)
    )
    assert main(QUICK) == 0
    assert "!: result outside the error bound" in capsys.readouterr().out


def test_plot(tmp_path):
    pytest.importorskip("matplotlib")
    assert main([*QUICK, "--plot", str(tmp_path / "run.svg")]) == 0
    picture = (tmp_path / "run.svg").read_text()
    assert all(label in picture for label in ("scipy", "FMA peak", "arithmetic intensity"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("frobnicate", "frobnicate"),
        ("info --bogus", "--bogus"),
        ("bench --shape 4x4", "'4x4' is not a shape"),
        ("bench 4,096,512", "may mean 4096, or 4 and 96"),
        ("bench 4,096 4,096 512", "may mean 4096, or 4 and 96"),
        ("bench llm --prompt 1,024", "may mean 1024, or 1 and 24"),
        ("bench --rounds 1 dask", "go after dask"),
        ("bench --shape 4x0x4", "size of 0"),
        ("bench --shape 4:XY", "NN, NT"),
        ("bench --shape 99999999", "does not fit"),
        ("bench --suite papers", "paper-quick"),
        ("bench --suite random small", "runs alone"),
        ("bench 8 --suite random", "runs alone"),
        ("bench --suite random --full-range", "--full-range does not apply"),
        ("bench --seed 0", "goes with --suite random"),
        ("bench --dtype f33", "f33"),
        ("bench --dtype object", "object"),
        ("bench --dtype f32:int8", "int8"),
        ("bench --peers mkl", "numpy, scipy, torch"),
        ("bench --peers torch", "pip install torch"),
        ("bench --peers onnxruntime", "goes with --prepacked"),
        ("bench --peers onnxruntime --prepacked --cold", "without --cold"),
        ("bench --peers onnxruntime --prepacked", "pip install onnxruntime onnx"),
        ("bench --suite linalg --peers onednn", "onednn does not apply"),
        ("bench --suite calls --dtype bf16", "not bfloat16"),
        ("bench --kernel bogus", "portable"),
        ("bench --threads 0", "at least 1"),
        ("bench --rounds 1.5", "at least 1"),
        ("bench --json missing/run.json", "cannot write missing/run.json"),
        ("bench --plot run.png", "pip install matplotlib"),
    ],
)
def test_bad_arguments_get_one_line_before_any_work(
    arguments, cause, capsys, monkeypatch, tmp_path
):
    absent = ("torch", "matplotlib", "onnx")
    for module in bench, outputs:
        monkeypatch.setattr(module, "find_spec", lambda x: x not in absent and find_spec(x))
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), list(tmp_path.iterdir())) == ("", 1, [])
    assert cause in err


@pytest.mark.parametrize("command", ["bench", "explain"])
def test_a_plot_that_is_no_picture_is_refused_before_any_work(command, capsys, tmp_path):
    pytest.importorskip("matplotlib")
    assert main([command, "8", "--plot", str(tmp_path / "x.txt")]) == 2
    out, err = capsys.readouterr()
    assert (out, list(tmp_path.iterdir())) == ("", [])
    assert "cannot write a .txt file" in err


def test_an_override_of_openblas_is_left_out():
    environment = {**os.environ, "OPENBLAS_CORETYPE": "Nehalem"}
    run = subprocess.run(
        [*COMMAND, *QUICK], env=environment, capture_output=True, text=True, check=True
    )
    assert "ignoring OPENBLAS_CORETYPE" in run.stderr
    assert "WHM" in run.stdout
    if "avx2" in sb.kernels():
        assert "Nehalem" not in run.stdout


def test_starting_loads_nothing_slow():
    slow = {"ml_dtypes", "matplotlib", "scipy", "torch", "tqdm"}
    script = "import sys, sfc_blas._cli.commands; print(*sys.modules)"
    assert not slow & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, "info"], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_ctrl_c_gives_no_traceback():
    # A shell starts background jobs, this test run perhaps, with the signal ignored. A preexec_fn
    # would run the fork handlers of whatever earlier tests loaded, and JAX's warns.
    script = (
        "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL);"
        "os.execv(sys.executable, sys.argv[1:])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, *COMMAND, "bench", "--peers", "numpy"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stderr.read(1)  # The progress bar has appeared.
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert b"Traceback" not in errors
