"""The keys under which the first suites saved their figures, which programs still read.

Every suite is also saved under "suites", in the one layout of report.py. A new suite has only that
layout, and needs nothing here.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from .harness import OURS, Run
from .random_suite import share_handed_back
from .report import contender_figures
from .results import FALLBACK, Result, Summary, peak_gflops, throughputs

Document = dict[str, Any]


def add_keys(document: Document, run: Run) -> None:
    if layout := _LAYOUTS.get(type(run.suite).__name__):
        layout(document, run)


def _products(document: Document, run: Run) -> None:
    run = replace(run, results=[_with_both_levels(result) for result in run.results])

    def comparison(name: str, other: str | None) -> Document | None:
        if not (each := run.summaries(name, other).get("all")):
            return None
        return asdict(each) | {"worst_shape": each.worst_case, "shapes": each.cases}

    summary = {
        name: rates
        | {"to_fastest_peer": comparison(name, None), "to_float32": comparison(name, "our-float32")}
        for name, rates in throughputs(run.results).items()
    }
    suite: Any = run.suite
    results = [
        {
            "shape": str(result.case),
            **asdict(result.case),
            "flops": suite.types.flops(result.case),
            "intensity": suite.types.intensity(result.case),
            "peak_gflops": peak_gflops([result]),
            "timed_again": result.timed_again,
            "contenders": contender_figures(result),
        }
        for result in run.results
    ]
    group = {"suite": suite.name, **suite.facts, "free_cpus": run.free_cpus}
    document.setdefault("groups", []).append(group | {"summary": summary, "results": results})


def _with_both_levels(result: Result) -> Result:
    """``config(strassen=2)`` runs the same code as 1, so one timing serves under both names."""
    if not (first := result.timings.get("strassen-1")):
        return result
    second = replace(first, name="strassen-2")
    return replace(result, timings=result.timings | {second.name: second})


def _random(document: Document, run: Run) -> None:
    def entry(summary: Summary, handed_back: float) -> Document:
        return asdict(summary) | {"products": summary.cases, "share_handed_back": handed_back}

    groups = run.groups()
    summary = {
        group: entry(each, share_handed_back(groups[group]))
        for group, each in run.summaries("installed").items()
    }
    summary["numpy against itself"] = entry(run.summaries("numpy again")["all"], 0.0)
    results = [
        {"shape": str(x.case.case), "dtype": str(x.case.types), "paths": sorted(x.ours.paths)}
        | _outcome(x)
        for x in run.results
    ]
    document["random"] = _seeded(run) | {"summary": summary, "results": results}


def _linalg(document: Document, run: Run) -> None:
    summary = {group: asdict(each) for group, each in run.summaries(OURS).items()}
    results = [
        {"problem": x.case.label, "dtype": x.case.dtype, "gflops": x.ours.gflops}
        | {"share_of_product": x.ratio(OURS, "our product")}
        | _outcome(x)
        for x in run.results
    ]
    document[run.suite.name] = _seeded(run) | {"summary": summary, "results": results}


def _quantized(document: Document, run: Run) -> None:
    results = [
        {"problem": x.case.label, "quantize": x.case.quantize}
        | {"to_peer": x.ratio(OURS), "to_float32": x.ratio(OURS, "our float32")}
        | _outcome(x)
        for x in run.results
    ]
    document["quantized"] = {"results": results}


def _crowded(document: Document, run: Run) -> None:
    document["crowded"] = {
        x.case: _outcome(x)
        | {"speed": x.ratio(OURS, "numpy, one thread")}
        | {"steps_per_second": {timing.name: timing.rates for timing in x.timed}}
        | {"correct": not any(timing.wrong for timing in x.timed)}
        for x in run.results
    }


def _programs(document: Document, run: Run) -> None:
    suite: Any = run.suite
    document["programs"] = {
        x.case: {f"{timing.name}_seconds": timing.seconds for timing in x.timed}
        | suite.counts(x)
        | {"difference": max(timing.error for timing in x.timed), "timed_again": x.timed_again}
        for x in run.results
    }


def _models(document: Document, run: Run) -> None:
    rows = [
        x.case._asdict()
        | _outcome(x)
        | {"rounds": {name: len(timing.seconds) for name, timing in x.timings.items()}}
        | {"errors": {timing.name: timing.error for timing in x.timed[:-1]}}
        for x in run.results
    ]
    kernels = sorted({kernel for x in run.results for kernel in x.ours.kernels} - {FALLBACK})
    counts = {"kernels": kernels, "fallbacks": sum(x.ours.fallbacks for x in run.results)}
    document.setdefault("runs", []).append(run.suite.facts | counts | {"rows": rows})


def _trained(document: Document, run: Run) -> None:
    seconds = {str(x.case): _outcome(x)["seconds"] for x in run.results}
    document.setdefault("runs", []).append(run.suite.facts | {"seconds": seconds})


def _dask(document: Document, run: Run) -> None:
    (result,) = run.results
    document.setdefault("schedulers", {})[result.case] = {
        name: entry | {"engine_calls": sum(entry["engine_calls"])}
        for name, entry in contender_figures(result).items()
    }


def _seeded(run: Run) -> Document:
    return {"seed": run.suite.settings.seed, "free_cpus": run.free_cpus}


def _outcome(result: Result) -> Document:
    return {
        "speed": result.speed(result.ours),
        "correct": not result.ours.wrong,
        "timed_again": result.timed_again,
        "seconds": {timing.name: timing.seconds for timing in result.timed},
    }


# The suites' classes go by name, since importing some of them loads PyTorch or Dask.
_LAYOUTS: dict[str, Callable[[Document, Run], None]] = {
    "ProductSuite": _products,
    "RandomSuite": _random,
    "LinalgSuite": _linalg,
    "Level3Suite": _linalg,
    "QuantizedSuite": _quantized,
    "CrowdedSuite": _crowded,
    "ProgramSuite": _programs,
    "ModelSuite": _models,
    "TrainedSuite": _trained,
    "DaskSuite": _dask,
}
