"""The three ways to choose knobs, and the table as the engine reads it."""

import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import LAYOUTS, assert_same, engine_runs, exact_product, run_python, sample

import sfc_blas as sb
from sfc_blas import _core


@pytest.fixture
def tuned(version_1):
    """The options for which the version 1 table was tuned."""
    with sb.config(kernel="portable", threads=2, tuning="nearest"):
        yield version_1


def edit(path, change):
    document = json.loads(path.read_text())
    change(document["entries"][0])
    path.write_text(json.dumps(document))
    _core.forget_table()


def knobs(*sizes, dtype="float32", **options):
    with sb.config(**options):
        plan = sb.plan(*sizes, dtype)
    return plan.k_layers, plan.k_block_factor, plan.source


def caught(action):
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        action()
    return [str(warning.message) for warning in record]


def test_an_unknown_mode_is_refused():
    with pytest.raises(ValueError, match=r"'model', 'nearest' or 'exhaustive', got 'fast'"):
        sb.config(tuning="fast")


def test_a_tuned_shape_gets_its_knobs(tuned):
    assert knobs(512, 512, 1024) == (2, 4, "nearest")
    assert knobs(512, 512, 1024, tuning="model")[2] == "model"
    a, b = sample((512, 1024), "float32"), sample((1024, 512), "float32", 1)
    with engine_runs(kernel="portable"):
        assert_same(sb.matmul(a, b), exact_product(a, b))


def test_a_neighbor_lends_the_depth_of_its_k_blocks(tuned):
    assert knobs(600, 400, 3072) == (2, 12, "nearest")
    assert sb.plan(600, 400, 3072).neighbor == (512, 512, 1024)
    assert knobs(600, 400, 100)[:2] == (1, 1)


def test_distance_is_in_logarithms(tuned):
    assert sb.plan(1600, 1600, 1024).neighbor == (4096, 4096, 1024)


def test_a_neighbor_that_kept_the_model_defers_to_it(tuned):
    assert knobs(4000, 4000, 1024)[:2] == knobs(4000, 4000, 1024, tuning="model")[:2]
    assert knobs(4096, 4096, 1024)[:2] == (1, 7)


@pytest.mark.parametrize("sizes", [(1, 512, 1024 * 4), (512, 512, 2**20), (8, 8, 8)], ids=str)
def test_unlike_shapes_get_the_model(tuned, sizes):
    assert knobs(*sizes) == knobs(*sizes, tuning="model")


def test_only_tiled_products_borrow_from_another_layout(tuned):
    assert knobs(16, 16, 65536) == (6, 1, "nearest")
    edit(tuned, lambda entry: [shape.update(layout="TN") for shape in entry["shapes"]])
    assert knobs(16, 16, 65536)[2] == "model"
    assert knobs(512, 512, 1024) == (2, 4, "nearest")


def test_forced_knobs_win(tuned):
    assert knobs(512, 512, 1024, k_layers=5) == (5, 4, "nearest")
    assert knobs(512, 512, 2048, k_block_factor=3) == (2, 3, "nearest")
    for tuning in "model", "nearest", "exhaustive":
        assert knobs(512, 512, 1024, k_layers=5, k_block_factor=3, tuning=tuning) == (
            5,
            3,
            "forced",
        )


def test_a_table_cannot_break_the_scratch_limit(tuned):
    edit(tuned, lambda entry: entry["shapes"][0].update(k=2**20, k_layers=2**19))
    assert knobs(512, 512, 2**20) == knobs(512, 512, 2**20, tuning="model")


def test_the_model_uses_measured_rates_by_name(tuned):
    def seconds():
        with sb.config(tuning="model"):
            return sb.plan(1000, 1000, 1000).predicted_seconds

    assert seconds() == pytest.approx(2e9 * 1e-8 / 2, rel=0.2)
    edit(tuned, lambda entry: entry.update(rates={"vector": {"seconds_per_flop": 1e-6, "new": 1}}))
    assert seconds() == pytest.approx(2e9 * 1e-6 / 2, rel=0.2)


@pytest.mark.parametrize("tuning", ["model", "nearest", "exhaustive"])
def test_reproducible_ignores_all_measurements(tuned, tuning):
    rng = np.random.default_rng(0)
    a, b = rng.random((512, 1024), "float32"), rng.random((1024, 512), "float32")
    with sb.config(reproducible=True, tuning=tuning):
        two = sb.matmul(a, b)
        assert sb.plan(512, 512, 1024).source == "model"
        with sb.config(threads=1):
            assert_same(sb.matmul(a, b), two)


def test_nearest_without_a_table_says_so_once(table):
    with sb.config(tuning="nearest"):
        (message,) = caught(lambda: [sb.matmul(np.eye(n), np.eye(n)) for n in (2, 200, 300)])
        assert sb.plan(300, 300, 300).source == "model"
    assert str(table) in message
    assert "sfc-blas tune" in message
    assert not table.parent.exists()


@pytest.mark.parametrize("other", [{"dtype": "float64"}, {"threads": 3}], ids=str)
def test_entries_for_other_cpus_and_keys_do_not_count(tuned, other):
    with pytest.warns(RuntimeWarning, match=r"has no shapes for float\d\d on portable"):
        assert knobs(512, 512, 1024, **other)[2] == "model"


def test_an_unusable_table_gives_one_warning_and_the_model(unusable):
    path, reason = unusable
    with sb.config(tuning="nearest"):
        (message,) = caught(lambda: [sb.matmul(np.eye(n), np.eye(n)) for n in (200, 300)])
        assert sb.plan(512, 512, 1024).source == "model"
    assert str(path) in message
    assert reason in message


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_a_table_that_is_no_file_gives_a_warning(table, make):
    table.parent.mkdir()
    make(table)
    with pytest.warns(RuntimeWarning, match="not a regular file"):
        sb.plan(9, 9, 9)


def test_no_damage_to_a_table_does_worse_than_warn(tuned):
    text = tuned.read_bytes()
    rng = np.random.default_rng(0)
    for at in range(0, len(text) - 1, 5):
        tuned.write_bytes(text[:at])
        assert _core.table_status()[1]
        tuned.write_bytes(
            text[:at] + bytes([rng.choice(list(b'09-e"\\{[,\xff\0'))]) + text[at + 1 :]
        )
        _core.forget_table()
        assert len(caught(lambda: sb.plan(500, 500, 1000))) <= 1


def test_the_variable_sets_the_default_mode(tuned):
    script = """
        with sb.config(kernel="portable", threads=2):
            print(sb.plan(512, 512, 1024).source)
            with sb.config(tuning="model"):
                print(sb.plan(512, 512, 1024).source)
    """
    assert run_python(script, env={"SFC_BLAS_TUNING": "Nearest"}).stdout == "nearest\nmodel\n"
    bad = run_python(script, env={"SFC_BLAS_TUNING": "best"})
    assert bad.stdout == "model\nmodel\n"
    assert bad.stderr.count("ignoring SFC_BLAS_TUNING=best") == 1


def test_the_table_lies_in_the_cache_folder(table, monkeypatch):
    monkeypatch.delenv("SFC_BLAS_TUNING_FILE")
    monkeypatch.setenv("HOME", str(table.parent))
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert _core.table_status() == (f"{table.parent}/.cache/sfc_blas/tuning.json", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(table.parent))
    assert _core.table_status() == (f"{table.parent}/sfc_blas/tuning.json", "")


def test_exhaustive_measures_once_and_leaves_the_output_to_the_product(table):
    a, b, c = (sample(shape, "float64") for shape in [(70, 900), (900, 50), (70, 50)])
    with sb.config(tuning="exhaustive"):
        assert sb.plan(70, 50, 900, "float64").source == "unmeasured"
        with engine_runs(calls=1):
            result = sb.gemm(2.0, a, b, 3.0, c.copy(order="F"), overwrite_c=True)
        assert_same(result, 2 * exact_product(a, b) + 3 * c)
        sb.matmul(a, b)
        first = sb.plan(70, 50, 900, "float64")
        assert first.source == "exhaustive"
        _core.forget_table()
        sb.matmul(a, b)
        assert sb.plan(70, 50, 900, "float64") == first
        assert sb.plan(64, 64, 64).source == "model"
    assert not table.exists()


def test_exhaustive_searches_only_the_knob_that_is_not_forced():
    a, b = sample((200, 300), "float32"), sample((300, 200), "float32")
    with sb.config(tuning="exhaustive", k_layers=3):
        assert_same(sb.matmul(a, b), exact_product(a, b))
        assert knobs(200, 200, 300)[::2] == (3, "exhaustive")


@pytest.mark.parametrize("dtype", ["float32", "bfloat16", "complex64", "int8"])
@pytest.mark.parametrize(
    "sizes", [(130, 110, 150), (1, 1100, 1000), (1100, 1, 1000), (6, 7, 30000)]
)
def test_exhaustive_is_right_in_any_layout(dtype, sizes):
    m, n, k = sizes
    a, b = sample((m, k), dtype), sample((k, n), dtype, 1)
    expected = exact_product(a, b)
    with sb.config(tuning="exhaustive"):
        for layout in LAYOUTS["fortran"], LAYOUTS["stepped"]:
            assert_same(sb.matmul(layout(a), b, out=layout(np.zeros_like(expected))), expected)
        assert_same(sb.matmul(a, sb.pack(b)), expected)


def test_exhaustive_serves_stacks_gram_matrices_and_large_outputs():
    x, stack = sample((300, 120), "float32"), sample((4, 110, 110), "float32")
    tall, wide = sample((4200, 64), "float32"), sample((64, 4100), "float32")
    for a, b in (x.T, x), (stack, stack), (tall, wide):
        expected = sb.matmul(a, b)
        with sb.config(tuning="exhaustive"), engine_runs(calls=1):
            assert np.array_equal(sb.matmul(a, b), expected)


def test_threads_that_measure_one_shape_agree_to_the_bit():
    rng = np.random.default_rng(0)
    a, b = rng.random((33, 5000)), rng.random((5000, 35))

    def multiply(_):
        with sb.config(tuning="exhaustive"):
            return sb.matmul(a, b).tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(multiply, range(8)))) == 1


def test_exhaustive_remembers_a_bounded_number_of_shapes():
    # So short a K leaves one candidate, and nothing to time.
    script = """
        a, b = np.ones((2000, 8), "f4"), np.ones((8, 200), "f4")
        with sb.config(tuning="exhaustive"):
            for m in range(700, 1730):
                sb.matmul(a[:m], b)
            print(*(sb.plan(m, 200, 8).source for m in (700, 1723, 1724)))
    """
    assert run_python(script).stdout == "exhaustive exhaustive model\n"


def test_ctrl_c_stops_a_search_with_the_output_untouched():
    run_python("""
        import signal
        a, out = np.ones((3000, 3000), "f4"), np.full((3000, 3000), 7, "f4")
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with sb.config(tuning="exhaustive"):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.01)
                sb.matmul(a, a, out=out)
            except KeyboardInterrupt:
                pass
            assert (out == 7).all()
            assert sb.plan(3000, 3000, 3000).source == "unmeasured"
    """)
