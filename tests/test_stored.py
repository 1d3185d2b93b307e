"""What earlier releases stored still opens, and computes the same."""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, bfloat16, engine_runs, exact_product, run_python

import sfc_blas as sb

FOLDER = Path(__file__).parent / "data" / "release_0_1"
LATER = FOLDER.with_name("release_0_2")
VALUES = np.arange(12).reshape(3, 4)
MATRICES = [VALUES.astype(dtype) for dtype in (np.float32, bfloat16, np.complex128, np.int8)]


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def test_wrapped_arrays():
    for stored, plain in zip(load("arrays"), MATRICES, strict=True):
        assert stored.__array_namespace__() is sb.namespace
        assert_same(np.asarray(stored), plain)
        with engine_runs():
            product = stored.dot(stored.T)
        assert_same(np.asarray(product), exact_product(plain, plain.T))


def test_packed_matrices():
    for stored, plain in zip(load("packed"), MATRICES, strict=True):
        assert_same(np.asarray(stored), plain)
        with engine_runs():
            assert_same(plain.T @ stored, exact_product(plain.T, plain))


@pytest.mark.parametrize("bits", [8, 4])
def test_quantised_matrices_of_format_1(bits):
    stored = pickle.loads(gzip.decompress((FOLDER.parent / "quantized_v1.pickle.gz").read_bytes()))
    k, n = np.ogrid[:70, :67]
    plain = ((k // 32 + n % 5 - 2) / 4 * ((7 * k + 3 * n) % 2**bits - n % 16)).astype(np.float32)
    weights = stored[f"int{bits}"]
    assert (weights.quantize, weights.group) == (f"int{bits}", 32)
    np.testing.assert_array_equal(np.asarray(weights), plain)
    for kernel in "portable", None:
        with sb.config(kernel=kernel), engine_runs(kernel=kernel):
            np.testing.assert_array_equal(127 * np.eye(70, dtype=np.float32) @ weights, 127 * plain)


def test_functions_plans_methods_and_types():
    stored = load("objects")
    assert len(stored["functions"]) == 17
    assert stored["functions"] == {name: getattr(sb, name) for name in stored["functions"]}
    assert type(stored["plan"]) is type(sb.plan(1, 1, 1))
    assert (stored["plan"].threads, stored["plan"].source) == (1, "model")
    total, dot = stored["methods"]
    assert total() == stored["scalar"] == VALUES.sum()
    assert_same(np.asarray(dot(VALUES.T)), VALUES @ VALUES.T)
    assert stored["types"] == [type(sb.asarray(VALUES)), type(sb.pack(VALUES))]
    xp = sb.namespace
    assert stored["adapters"] == [sb.blas.sgemm, xp.matmul, xp.linalg.matrix_power]


def test_a_pickle_may_be_what_first_imports_the_package():
    run_python(f"""
        import subprocess, sys
        script = "import pickle, sys; pickle.load(sys.stdin.buffer)"
        with open({str(FOLDER / "objects.pickle")!r}, "rb") as file:
            assert subprocess.run([sys.executable, "-c", script], stdin=file).returncode == 0
    """)


def test_dask_graph():
    dask = pytest.importorskip("dask")
    stored = load("dask")
    assert stored["matmul"] is sb.dask.matmul
    assert {function.__name__ for function, _ in stored["calls"]} == {"accumulate", "finish"}
    if stored["version"] == dask.__version__:  # Dask's own classes do not outlive a version.
        assert_same(pickle.loads(stored["array"]).compute(), MATRICES[0] @ MATRICES[0].T)


@pytest.mark.parametrize("name", ["model.pt", "graph.pt2"])
def test_pytorch_model(name):
    torch = pytest.importorskip("torch")
    import sfc_blas.torch  # noqa: F401  (defines the operator)

    if name == "model.pt":
        model = torch.load(FOLDER / name, weights_only=False)
    else:
        model = torch.export.load(FOLDER / name).module()
    w1, b1, w2, b2 = (
        (torch.arange(np.prod(shape)).reshape(shape) % 5 - 2).float()
        for shape in [(96, 16), (96,), (2, 96), (2,)]
    )
    x = torch.arange(48.0).reshape(3, 16)
    with torch.no_grad(), engine_runs(calls=2):
        assert torch.equal(model(x), (x @ w1.T + b1).relu() @ w2.T + b2)


@pytest.mark.filterwarnings("ignore:.*nested tensors")
def test_pytorch_encoder_with_its_hook_and_weight_classes():
    torch = pytest.importorskip("torch")
    from sfc_blas.torch import accelerate, restore

    stored = gzip.decompress((LATER / "encoder.pt.gz").read_bytes())
    model = torch.load(io.BytesIO(stored), weights_only=False).float()
    layer = torch.nn.TransformerEncoderLayer(256, 2, 8, batch_first=True)
    stock = torch.nn.TransformerEncoder(layer, 1).eval()
    for weight in stock.parameters():
        weight.data.copy_(torch.arange(weight.numel()).reshape(weight.shape) % 5 / 8 - 0.25)
    torch.testing.assert_close(model.state_dict(), stock.state_dict(), rtol=0, atol=0)
    x = torch.arange(2 * 3 * 256).reshape(2, 3, 256) % 7 / 64
    padding = torch.arange(3) >= torch.tensor([[2], [3]])
    for prepare in lambda same: same, accelerate, restore:
        with torch.no_grad():
            torch.testing.assert_close(prepare(model)(x, None, padding), stock(x, None, padding))
    assert b"sfc_blas" not in pickle.dumps(model)
