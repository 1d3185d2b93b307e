"""The harness, on turns that only pretend to take time."""

import json
import weakref
from contextlib import contextmanager

import numpy as np
import pytest

import sfc_blas as sb
from sfc_blas._cli import main
from sfc_blas._cli.bench import load, report, stopwatch
from sfc_blas._cli.bench.harness import Contender, Settings, Suite, measure
from sfc_blas._cli.bench.results import Result, Timing, summarise, throughputs
from sfc_blas._cli.commands import bench


@pytest.fixture
def no_losers():
    """Here, losers are timed again."""


@pytest.fixture(autouse=True)
def log(monkeypatch):
    """What has happened: a space for each pause, and whatever the suites add."""
    Fake.log = []
    monkeypatch.setattr(stopwatch, "wait_until_quiet", lambda: Fake.log.append(" "))
    return Fake.log


class Fake(Suite):
    """A case is a letter. We log it in upper case, and the peer, which takes 1 s, in lower case."""

    name = "fake"

    def __init__(self, rounds=1, wrong="", **our_seconds):
        """We take a case's first time when it is first built, and its second time after that."""
        super().__init__(Settings(2, rounds=rounds))
        self.cases, self.wrong = list(our_seconds), wrong
        self.our_seconds = {case: iter(times) for case, times in our_seconds.items()}

    def contenders(self, case):
        def contender(name, role, mark, seconds):
            def turn():
                self.log.append(mark)
                return seconds, mark

            return Contender(name, role, turn, lambda output: output in self.wrong)

        yield contender("ours", "ours", case.upper(), next(self.our_seconds[case]))
        yield contender("peer", "peer", case, 1)


def test_turns_alternate_after_pauses(log):
    list(measure([Fake(rounds=3, a=[1], b=[1])]))
    assert "".join(log) == " A a a A A a" + " B b b B B b"


def test_the_cases_of_a_pass_share_its_pauses(log):
    suite = Fake(rounds=2, a=[1], b=[1], c=[1])
    suite.cases_in_a_pass = 2
    list(measure([suite]))
    assert "".join(log) == " AB ab ab AB" + " C c c C"


def test_losers_are_timed_again_after_all_suites_and_over_more_rounds(log):
    first, second = measure([Fake(a=[2, 0.5], b=[1.04]), Fake(c=[0.5], d=[2, 4])])
    assert "".join(log).replace(" ", "") == "AaBb" + "CcDd" + "AaaA" + "DddD"
    results = first.results + second.results
    assert [each.ours.seconds for each in results] == [[0.5, 0.5], [1.04], [0.5], [4, 4]]
    assert [each.timed_again for each in results] == [True, False, False, True]
    assert first.summaries("ours")["all"].worst_case == "b"


def test_the_table_and_the_json_say_what_was_timed_again():
    (run,) = measure([Fake(a=[2, 0.5], b=[1])])
    _, _, a, b, legend, *_ = report.table(run).splitlines()
    assert (a.split()[-2:], b.split()[-1]) == (["2.00x", "again"], "1.00x")
    assert legend.startswith("  again: lost at first")
    assert [each["timed_again"] for each in report.figures(run)["results"]] == [True, False]


def test_a_run_comes_as_soon_as_it_is_final(log):
    runs = measure([Fake(a=[1]), Fake(b=[2, 2]), Fake(c=[1])])
    assert [(run.results[0].case, log[-1]) for run in runs] == [("a", "a"), ("b", "B"), ("c", "B")]


def test_operands_and_what_the_cases_share_are_freed_and_built_again(log):
    class Large(Fake):
        @contextmanager
        def prepared(self):
            log.append("(")
            yield
            log.append(")")

        def contenders(self, case):
            assert not any(each() is not None for each in operands)
            operand = np.ones(1)
            operands.append(weakref.ref(operand))
            yield from super().contenders(case)
            yield Contender("holder", "reference", lambda: (1, operand))

    operands = []
    list(measure([Large(a=[2, 2], b=[1])]))
    assert ("".join(log).replace(" ", ""), len(operands)) == ("(AaBb)(AaaA)", 3)


def test_a_wrong_result_of_ours_is_a_fault_that_no_later_round_hides():
    (run,) = measure([Fake(wrong="Ab", a=[2], b=[1])])
    assert run.faults == ["wrong result for a, from ours"]
    assert [each.timings["peer"].wrong for each in run.results] == [False, True]


@pytest.mark.parametrize(
    ("errors", "wrong"), [([0, 1], False), ([2, 0], True), ([0, np.nan], True)]
)
def test_every_turn_is_checked_outside_its_context(errors, wrong):
    class Checked(Suite):
        name, cases, tolerance = "checked", "a", 1

        def contenders(self, case):
            def error(output):
                before = sb.stats()["calls"]
                square @ square
                assert sb.stats()["calls"] == before
                return output

            def turn():
                square @ square
                return 1, next(outputs)

            square, outputs = np.ones((150, 150)), iter(errors)
            yield Contender("ours", "ours", turn, error, sb.installed)

    (run,) = measure([Checked(Settings(1, rounds=2))])
    assert (run.results[0].ours.wrong, run.results[0].ours.calls) == (wrong, 2)


@pytest.mark.parametrize(("counts", "speed"), [(True, 0.5), (False, 3)])
def test_a_suite_says_whether_a_wrong_peer_counts(counts, speed):
    ours = Timing("ours", "ours", rivals=["wrong", "right"], seconds=[2])
    peers = Timing("wrong", "peer", seconds=[1], wrong=True), Timing("right", "peer", seconds=[6])
    result = Result("", {each.name: each for each in (ours, *peers)}, counts_wrong_peers=counts)
    assert result.speed(ours) == pytest.approx(speed)


def test_summary():
    def result(case, flops, ours, *peers):
        timings = [Timing(str(i), "peer", flops, seconds=s) for i, s in enumerate(peers)]
        timings += [Timing("ours", "ours", flops, [each.name for each in timings], seconds=ours)]
        timings += [Timing("peak", "peak", seconds=[1 / 1e9, 1 / 4e9, 1 / 3e9])]
        return Result(case, {each.name: each for each in timings})

    # Per round 2, 2 and 0.5, so the median ratio is 2 although the median times are equal.
    drifting = result("1x1x1", 2e9, [1, 2, 4], [2, 4, 2], [9, 9, 9])
    losing = result("2x2x2", 8e9, [4, 4, 4], [2, 2, 2])
    rates = throughputs([drifting, losing])["ours"]
    assert rates["gflops"] == pytest.approx(10 / 6)
    assert rates["share_of_peak"] == pytest.approx(2 / 4)  # The best turn of each.
    to_peer = summarise([drifting, losing], "ours")
    assert (to_peer.whm, to_peer.geometric_mean) == pytest.approx((1, 1))
    assert (to_peer.worst, to_peer.worst_case, to_peer.share_losing) == (0.5, "2x2x2", 0.5)


@pytest.mark.parametrize(("available", "warns"), [(19.5, False), (11.0, True)])
def test_a_busy_machine_is_called_out(available, warns, monkeypatch):
    monkeypatch.setattr(load, "_readings", iter([(5.0, 100.0), (15.0, 100 + available)]).__next__)
    (run,) = measure([Fake(a=[1])])
    assert ("Do not rely" in report.table(run)) == warns


def test_a_new_suite_needs_only_its_cases_and_contenders(monkeypatch, capsys):
    class New(Suite):
        name, cases = "new", (1, 2)

        def contenders(self, n):
            yield Contender("sfc_blas", "ours", lambda: (n / 4, n), lambda output: output != 1)
            yield Contender("numpy", "peer", lambda: (1, n))

    monkeypatch.setitem(bench.LONE_SUITES, "new", New)
    assert main(["bench", "--suite", "new", "--json"]) == 1
    out, table = capsys.readouterr()
    (suite,) = json.loads(out)["suites"]
    assert [each["contenders"]["sfc_blas"]["ratio"] for each in suite["results"]] == [4, 2]
    assert suite["summary"]["sfc_blas"]["peer"]["all"]["worst_case"] == "2"
    assert "worst 2.00x at 2" in table
    assert "wrong result for 2, from sfc_blas" in table
    assert main(["bench", "--suite", "new", "--cold"]) == 2
