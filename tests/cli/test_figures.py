"""`nox -s figures`, on a copy of the manual and with made-up figures."""

import importlib
import shutil
from pathlib import Path

import pytest

import sfc_blas as sb

pytest.importorskip("matplotlib")
ROOT = Path(__file__).parents[2]
PAGES = "README.md", "docs/performance.md"


@pytest.fixture
def regenerate(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "figures")
    module = importlib.import_module("regenerate")
    (tmp_path / "docs" / "images").mkdir(parents=True)
    for page in PAGES:
        shutil.copy(ROOT / page, tmp_path / page)
    monkeypatch.setattr(module, "ROOT", tmp_path)

    to = {other: {"all": {"whm": 7.77}} for other in ("peer", "our-float32")}
    summary = dict.fromkeys(["sfc_blas", *sb.kernels("bfloat16")], to)
    throughput = {name: {"gflops": 1} for name in summary}
    suite = {"dtype": "bfloat16", "summary": summary, "throughput": throughput}
    monkeypatch.setattr(module.Section, "run", lambda *_: {"suites": [suite]})
    return module


def pretend(monkeypatch, *features):
    info = sb.info()
    info["cpu"]["features"], info["threads"] = list(features), 2
    monkeypatch.setattr(sb, "info", lambda: info)


def test_the_native_bfloat16_figures_stay_on_another_cpu(regenerate, tmp_path, monkeypatch):
    pretend(monkeypatch, "avx2", "avx512", "avx512_vnni")
    regenerate.main(["bfloat16"])
    for page in PAGES:
        assert (tmp_path / page).read_text() == (ROOT / page).read_text()


def test_a_cpu_with_bfloat16_rewrites_them_and_no_others(regenerate, tmp_path, monkeypatch):
    pretend(monkeypatch, "avx2", "avx512", "avx512_bf16", "amx_bf16")
    regenerate.main(["bfloat16"])
    (old, new) = ((root / "README.md").read_text().splitlines() for root in (ROOT, tmp_path))
    (row,) = (line for line, was in zip(new, old, strict=True) if line != was)
    assert row.startswith("| Native bfloat16, 500 to 1000 a side | 7.77x |")
    assert row.endswith("cores, with AMX |")
    old, new = (regenerate.block(root / PAGES[1], "bfloat16") for root in (ROOT, tmp_path))
    assert all(text in new[0] for text in ("7.77x", "cores, with AMX."))
    assert new.string.replace(new[0], old[0]) == old.string


def test_every_block_of_the_page_has_its_section(regenerate):
    page = (ROOT / PAGES[1]).read_text()
    assert page.count("<!-- figures: ") == len(regenerate.SECTIONS)
    assert all(f"<!-- figures: {name} -->" in page for name in regenerate.SECTIONS)


@pytest.mark.parametrize(
    ("cpuinfo", "features", "expected"),
    [
        ("vendor_id\t: AuthenticAMD\ncpu family\t: 25", "avx2", "two Zen 3 cores, with AVX2"),
        (
            "vendor_id : AuthenticAMD\ncpu family : 26",
            "avx512 avx512_bf16",
            "Zen 5 cores, with AVX5",
        ),
        ("vendor_id : GenuineIntel\ncpu family : 6\nmodel : 106", "avx512", "two Ice Lake cores"),
        ("CPU part\t: 0xd4f", "neon neon_bf16", "two Neoverse V2 cores, with BFMMLA"),
        ("", "", f"two {sb.info()['cpu']['name']} cores"),
    ],
)
def test_a_cpu_gets_the_name_that_a_reader_knows(
    cpuinfo, features, expected, regenerate, monkeypatch
):
    pretend(monkeypatch, *features.split())
    monkeypatch.setattr(regenerate.processor, "_cpuinfo", lambda: cpuinfo)
    assert expected in regenerate.processor.description()
