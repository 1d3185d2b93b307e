"""Any suite's run as a table and as JSON."""

import platform
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from statistics import median
from typing import Any

from threadpoolctl import threadpool_info

import sfc_blas as sb

from ..._base.tables import aligned
from .contenders import version
from .harness import Run, Settings, Suite
from .load import shortage
from .results import LOSS, Result, Summary, Timing, peak_gflops, throughputs

AVERAGES = {"geometric_mean": "geometric mean", "median": "median", "whm": "WHM"}
MARKS = {
    "-": "no routine for these operands",
    "slow": "not run, since it would take too long",
    "*": "far behind, so timed in fewer rounds",
    "!": "result outside the error bound",
    "again": "lost at first; these figures are from more rounds, at the end of the run",
}


def conditions(settings: Settings, packages: Iterable[str]) -> dict[str, Any]:
    """Return the machine, the versions and the settings."""
    versions = {"python": platform.python_version()} | {name: version(name) for name in packages}
    pools = [
        {key: pool.get(key) for key in ("internal_api", "version", "architecture", "num_threads")}
        for pool in threadpool_info()
    ]
    return {
        "sfc_blas": sb.info(),
        "versions": versions,
        "thread_pools": pools,
        "settings": asdict(settings),
    }


def heading(conditions: dict[str, Any]) -> str:
    info, settings = conditions["sfc_blas"], conditions["settings"]
    setup = [
        f"sfc_blas {info['version']} on {info['cpu']['name']}",
        _count(settings["threads"], "thread"),
        _count(settings["rounds"], "round"),
        "cold operands" if settings["cold"] else "warm operands",
        *(["full-range integers"] if settings["full_range"] else []),
    ]
    versions = [f"{name} {version}" for name, version in conditions["versions"].items()]
    versions += sorted(
        {
            f"OpenBLAS {pool['version']} ({pool['architecture']})"
            for pool in conditions["thread_pools"]
            if pool["internal_api"] == "openblas"
        }
    )
    return f"{', '.join(setup)}\n{', '.join(versions)}"


def table(run: Run) -> str:
    suite, shown = run.suite, run.results
    unit = "GFLOP/s" if shown[0].ours.flops > 1 else "times"
    lines = [f"{suite.title}: {unit}, and ratios of speed"]
    if suite.most_rows and len(shown) > suite.most_rows:
        shown = sorted(shown, key=lambda each: each.speed(each.ours) or 0)[: suite.most_rows]
        lines.append(f"These are the {len(shown)} worst of {len(run.results)} cases.")
    rows = [_row(suite, result) for result in shown]
    # Cases may differ in their contenders. The fullest row gives the order of the columns.
    columns = dict.fromkeys(x for row in sorted(rows, key=len, reverse=True) for x in row)
    filled = [x for x in columns if any(row.get(x) for row in rows)]
    lines.append(aligned([{x: row.get(x, "") for x in filled} for row in rows], words="kernel"))
    used = {mark for each in shown for timing in each.timings.values() for mark in _marks(timing)}
    used |= {"again" for each in shown if each.timed_again}
    lines += (f"  {mark}: {meaning}" for mark, meaning in MARKS.items() if mark in used)
    lines += _peak_lines(run.results)
    lines += _summary_lines(run)
    lines += suite.notes(run)
    if problem := shortage(run.free_cpus, suite.settings.threads):
        lines.append(f"Do not rely on these figures: {problem}.")
    return "\n".join(lines)


def figures(run: Run) -> dict[str, Any]:
    """Return the run as JSON, in the layout that all suites share."""
    return {
        "name": run.suite.name,
        **run.suite.facts,
        "free_cpus": run.free_cpus,
        "throughput": throughputs(run.results),
        "summary": {
            name: {
                other: {group: asdict(summary) for group, summary in groups.items()}
                for other, groups in others.items()
            }
            for name, others in _summaries(run).items()
        },
        "results": [
            {
                "case": str(result.case),
                "timed_again": result.timed_again,
                "contenders": contender_figures(result),
            }
            for result in run.results
        ],
    }


def contender_figures(result: Result) -> dict[str, dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = {
        name: {"role": timing.role, "status": timing.status}
        for name, timing in result.timings.items()
        if timing is not result.peak
    }
    for timing in result.timed:
        entry = entries[timing.name]
        entry |= {"correct": not timing.wrong, "seconds": timing.seconds, **timing.readings}
        entry["ratio"] = result.speed(timing)
        entry["ratios"] = {x.name: timing.ratio_to(x) for x in result.timed if x is not timing}
        if timing.flops > 1:
            entry["gflops"] = timing.gflops
        if result.peak:
            entry["share_of_peak"] = result.share_of_peak(timing)
        if timing.role != "peer":
            entry |= {"kernels": sorted(timing.kernels), "paths": sorted(timing.paths)}
    return entries


def _summaries(run: Run) -> dict[str, dict[str, dict[str, Summary]]]:
    """Key them by contender, then by "peer" or the name of a reference, and then by group."""
    everyone = {timing.name: timing for result in run.results for timing in result.timed}
    references = [name for name, timing in everyone.items() if timing.role == "reference"]
    summaries: dict[str, dict[str, dict[str, Summary]]] = {}
    for name, timing in everyone.items():
        for other in [None, *references] if timing.role == "ours" else [None]:
            if groups := run.summaries(name, other):
                summaries.setdefault(name, {})[other or "peer"] = groups
    return summaries


def _row(suite: Suite[Any], result: Result) -> dict[str, str]:
    ours = result.ours
    row = {"case": str(result.case), "time": duration(ours.median) if ours.flops > 1 else ""}
    timings = [timing for timing in result.timings.values() if timing is not result.peak]
    for timing in timings:
        row[timing.name] = _cell(timing) + "".join(_marks(timing))
    row["ratio"] = times(result.speed(ours))
    row[""] = "again" if result.timed_again else ""
    for reference in (timing.name for timing in timings if timing.role == "reference"):
        row[f"to {reference}"] = times(result.ratio(ours.name, reference))
    row |= suite.columns(result)
    row["error"] = f"{ours.error:.1e}" if suite.tolerance else ""
    row["of peak"] = f"{result.share_of_peak(ours):.0%}" if result.peak else ""
    row["kernel"] = " ".join([*sorted(ours.kernels), *(f"({path})" for path in sorted(ours.paths))])
    return row


def _cell(timing: Timing) -> str:
    if not timing.seconds:
        return ""
    return _figure(timing.gflops) if timing.flops > 1 else duration(timing.median)


def _marks(timing: Timing) -> list[str]:
    marks = {"timed": [], "dropped": ["*"], "skipped": ["slow"], "unsupported": ["-"]}
    return marks[timing.status] + (["!"] if timing.wrong else [])


def _peak_lines(results: list[Result]) -> Iterator[str]:
    if not (peak := results[0].peak):
        return
    peaks = peak_gflops(results)
    yield (
        f"{peak.name}: {_figure(median(peaks))} GFLOP/s "
        f"({_figure(min(peaks))} to {_figure(max(peaks))} during the run)"
    )
    yield "WHM is the harmonic mean weighted by operations: all operations over all time."
    for name, each in throughputs(results).items():
        yield f"{name}: WHM {_figure(each['gflops'])} GFLOP/s, {each['share_of_peak']:.0%} of peak"


def _summary_lines(run: Run) -> Iterator[str]:
    for name, others in _summaries(run).items():
        rivals = {
            x for each in run.results if name in each.timings for x in each.timings[name].rivals
        }
        peer = rivals.pop() if len(rivals) == 1 else "the fastest peer"
        for other, groups in others.items():
            yield f"{name} to {peer if other == 'peer' else other}"
            for group, summary in groups.items():
                parts = [f"{AVERAGES[x]} {times(getattr(summary, x))}" for x in run.suite.averages]
                parts.append(f"worst {times(summary.worst)} at {summary.worst_case}")
                if summary.share_losing:
                    parts.append(f"{summary.share_losing:.1%} under {LOSS}x")
                yield f"  {group}: {', '.join(parts)} ({_count(summary.cases, 'case')})"


def times(ratio: float | None) -> str:
    return f"{ratio:.2f}x" if ratio else "-"


def mebibytes(size: float) -> str:
    return f"{size / 2**20:.0f} MiB"


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= scale:
            return f"{_figure(seconds / scale)} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def _figure(value: float) -> str:
    if value < 0.1:
        return f"{value:.2g}"
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
