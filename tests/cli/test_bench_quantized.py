"""The quantized suite, on small shapes."""

import json
from importlib.util import find_spec

import sfc_blas as sb
from sfc_blas._cli import main
from sfc_blas._cli.bench import quantized_suite


def test_every_product_is_timed_and_checked(monkeypatch, tmp_path, capsys):
    sizes = {"WEIGHT_SHAPES": [(96, 128)], "ROWS": (5,), "FAR_SHAPE": (64, 64), "FAR_BYTES": 40000}
    for name, value in sizes.items():
        monkeypatch.setattr(quantized_suite, name, value)
    command = ["bench", "--suite", "quantized", "--rounds", "1", "--json", str(tmp_path / "a.json")]
    assert main(command) == 0
    results = json.loads((tmp_path / "a.json").read_text())["quantized"]["results"]
    assert [each["quantize"] for each in results] == ["int8", "int8", "int4", "int4"]
    assert all(each["correct"] and each["to_float32"] > 0 for each in results)
    has_peer = all(map(find_spec, ("onnx", "onnxruntime")))
    assert [each["to_peer"] is not None for each in results] == [has_peer, False] * 2
    monkeypatch.setattr(sb, "matmul", lambda a, w: 2 * (a @ w))
    assert main(command) == 1
    assert "wrong result for 5x96x128 in int8" in capsys.readouterr().err
