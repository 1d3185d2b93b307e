"""Past its limit, each input of each command is refused in one line, before any work."""

import pytest

from sfc_blas._base.dtypes import KINDS
from sfc_blas._cli import limits, main
from sfc_blas._cli.bench.suites import SUITES

THREADS = f"limit of {limits.RUNNING_THREADS:,}"


def words(count):
    return " ".join(map(str, range(1, count + 1)))


REFUSALS = [
    (f"bench {'9' * 5000}", "limit of 2^48"),
    ("bench 9999999", "GiB that are free"),
    (f"bench {words(5001)} --dtype f32 f64", "the limit is 10,000"),
    (f"bench --suite {' '.join(SUITES)} --dtype {' '.join(KINDS)} --plot x.png", "limit is 100"),
    ("bench 8 --threads 1000000", THREADS),
    (f"bench 8 --rounds {'9' * 5000}", "limit of 10,000"),
    (f"bench --suite random --seed {2**64}", f"limit of {2**64 - 1:,}"),
    ("bench apps --threads 1000000", THREADS),
    ("bench apps --rounds 10001", "limit of 10,000"),
    ("bench llm --prompt 8,131073", "limit of 131,072"),
    ("bench llm --batch 4097", "limit of 4,096"),
    ("bench llm --batch 4096 --prompt 131072", "GiB that are free"),
    (f"bench llm --prompt {words(501).replace(' ', ',')}", "the limit is 1,000"),
    ("bench llm --layers 257", "limit of 256"),
    ("bench llm --width 65536", "limit of 32,768"),
    ("bench llm --seconds 10000001", "limit of 10,000,000"),
    ("bench llm --threads 1000000", THREADS),
    ("bench llm --rounds 10001", "limit of 10,000"),
    ("bench dask --chunk 1", "the limit is 1,000,000"),
    ("bench dask --shape 9999999 --chunk 9999999", "does not fit in memory"),
    (f"bench dask --shape 4096x4096x{2**31} --chunk 4096", "GiB that are free"),
    ("bench dask --workers 1000000", THREADS),
    ("tune --threads 1000000", THREADS),
    ("tune --budget 1e300", "limit of 10,000,000"),
    ("tune --max-gflop 1e300", "limit of 1,000,000"),
    ("tune --evaluate 10001", "limit of 10,000"),
    ("tune --shape 9999999", "GiB that are free"),
    (f"tune --shape {words(50_001)} --dtype f32 f64", "the limit is 100,000"),
    (f"tune {words(10_001)}", "the limit is 10,000"),
    ("explain 1000000000", f"the limit is {2**56:,}"),
    ("explain 4096 4096 1000000000 --simulate", "the limit is 4,194,304"),
    ("explain 4096 4096 1000000000 --ablate", "GiB that are free"),
    ("explain 1000000 --simulate", "the limit is 1,048,576"),
    ("explain 1000000 --plot plan.png", "the limit is 1,048,576"),
    ("explain 4096 4096 1000000 --k-layers 9999 --plot plan.png", "the limit is 1,048,576"),
    ("explain 512 --threads 1000000", "limit of 1,024"),
    ("explain 512 --k-layers 9999999999", "limit of 1,073,741,824"),
    ("explain 512 --k-block-factor 9999999999", "limit of 1,073,741,824"),
    ("explain 512 --simulate --l2 99999999999999999999", "limit of 1,048,576"),
    ("explain 512 --simulate --l2 2", "at least 16"),
]


@pytest.mark.parametrize(("command", "limit"), REFUSALS, ids=lambda text: text[:50])
def test_the_refusal_names_the_limit(command, limit, table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), list(tmp_path.iterdir())) == ("", 1, [])
    assert limit in err
