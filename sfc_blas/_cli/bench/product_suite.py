"""Products of given shapes in one type, by `sfc_blas.matmul` and by each peer."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from math import ceil, inf
from typing import Any

import numpy as np

import sfc_blas as sb

from . import contenders, stopwatch
from .contenders import PACKING_PEERS, Bind, UnsupportedError
from .harness import OURS, Contender, Settings, Suite
from .operands import Array, Types, copy_operands, make_operands
from .reference import Reference
from .report import times
from .results import Result, Role, Timing
from .stopwatch import Stopwatch, fma_peak, time_calls
from .suites import Case

PREPACKED, STRASSEN, FLOAT32 = "+prepacked", "strassen-1", "our-float32"
# A peer is skipped if one call would take this long, and be hopeless too.
PATIENCE_SECONDS = 2.0
HOPELESS = 10  # Times as slow as sfc_blas.
FAR_BEHIND = 4  # Times as slow as the fastest peer.
FIRST_PROBE_MULTIPLY_ADDS = 2**21
TRUSTED_PROBE_SECONDS = 0.1
LONGEST_STALL_SECONDS = 0.25
MOST_COLD_COPIES = 64


class ProductSuite(Suite[Case]):
    averages = "whm", "geometric_mean"

    def __init__(self, settings: Settings, name: str, cases: Sequence[Case], types: Types) -> None:
        self.name, self.cases, self.types = name, cases, types
        super().__init__(settings)
        self.title = f"{name}, {types}"
        self.complaint = f"wrong result from {{contender}} for {{case}} in {types}"
        self.facts = {"dtype": str(types), "peak_dtype": types.fma_dtype}
        self._peers = contenders.peers(settings.peers, settings.threads)

    def contenders(self, case: Case) -> Iterator[Contender]:
        settings, types = self.settings, self.types
        enter = cache(lambda types: _Operands(case, types, settings).contender)
        # A peer that packed beforehand counts only against a contender that did too.
        packed = PACKING_PEERS if len(case.b_shape) == 2 else ()
        unpacked = [name for name in self._peers if name not in packed]

        def peak() -> tuple[float, None]:
            return 1 / fma_peak(types.fma_dtype, settings.threads), None

        yield Contender(f"{types.fma_dtype} FMA peak", "peak", peak)
        for name in settings.kernels or [OURS]:
            kernel = name if settings.kernels else None
            yield enter(types)(name, "ours", contenders.plain, unpacked, kernel=kernel)
            if settings.prepacked:
                yield enter(types)(name + PREPACKED, "ours", contenders.prepacked, kernel=kernel)
        if settings.strassen:
            yield enter(types)(STRASSEN, "ours", contenders.plain, unpacked, strassen=1)
        if str(types) not in ("float32", "float64"):
            yield enter(Types.parse("float32"))(FLOAT32, "reference", contenders.plain)
        for name, bind in self._peers.items():
            yield enter(types)(name, "peer", bind)

    def is_spared(self, result: Result, timing: Timing) -> bool:
        """Spare the peers that cost time and cannot change the verdict."""
        ours = result.ours.seconds[0]
        if not timing.seconds:
            return _is_too_slow(self._peers[timing.name], result.case, self.types, ours)
        fastest = min((peer.seconds[0] for peer in result.rivals(result.ours)), default=inf)
        limit = max(stopwatch.TURN_SECONDS, min(FAR_BEHIND * fastest, HOPELESS * ours))
        # The fastest one gives the ratio, and a short turn of its may have timed a stall.
        return timing.seconds[0] > max(limit, min(fastest, LONGEST_STALL_SECONDS))

    def columns(self, result: Result) -> dict[str, str]:
        packed = result.ours.name + PREPACKED
        return {"prepacked ratio": times(result.ratio(packed))} if self.settings.prepacked else {}


class _Operands:
    """The operands that all contenders of one type share."""

    def __init__(self, case: Case, types: Types, settings: Settings) -> None:
        a, b = make_operands(case, types, full_range=settings.full_range)
        self._types, self._flops = types, types.flops(case)
        self._reference = Reference(case, types, a, b)
        self._copies = [(a, b)]
        self._sweep: Array | None = None
        if settings.cold:
            caches = sb.info()["caches"]
            self._sweep = np.zeros(2 * (caches["l3"] + settings.threads * caches["l2"]), np.uint8)
            count = min(ceil(self._sweep.nbytes / (a.nbytes + b.nbytes)), MOST_COLD_COPIES)
            self._copies += [copy_operands(a, b) for _ in range(count - 1)]

    def contender(
        self, name: str, role: Role, bind: Bind, rivals: list[str] | None = None, **options: Any
    ) -> Contender:
        """The options are those of `sfc_blas.config`."""
        context = partial(sb.config, **options)
        try:
            with context():
                calls = [bind(a, b, self._types) for a, b in self._copies]
        except UnsupportedError:
            return Contender(name, role, None)

        def is_wrong(output: Any) -> bool:
            result = contenders.to_numpy(name, output)
            # NumPy widens bfloat16 and float8 to float32, which is no fault in a peer.
            has_its_type = role == "peer" or result.dtype == self._types.c
            return not (has_its_type and self._reference.accepts(result))

        turn = Stopwatch(calls, self._sweep).turn
        return Contender(name, role, turn, is_wrong, context, self._flops, rivals)


def _is_too_slow(bind: Bind, case: Case, types: Types, our_seconds: float) -> bool:
    """Decide from ever larger probes. Their estimate is never reported."""
    if types.in_blas:
        return False
    stopwatch.wait_until_quiet()
    limit = max(PATIENCE_SECONDS, HOPELESS * our_seconds)
    work, previous = FIRST_PROBE_MULTIPLY_ADDS, inf
    while 4 * work <= case.multiply_adds:
        probe = case.shrunk(work)
        try:
            call = bind(*make_operands(probe, types), types)
        except UnsupportedError:  # oneDNN chooses its routine by the shape.
            return False
        seconds = min(time_calls([call])[0] for _ in range(2))
        estimate = seconds * case.multiply_adds / probe.multiply_adds
        # A short probe, or one that did not grow with the work, may have timed a stall.
        if estimate > limit and seconds > max(TRUSTED_PROBE_SECONDS, 2.5 * previous):
            return True
        if estimate < limit / 8:  # Safe even if it slows down once it leaves the caches.
            return False
        work, previous = 4 * work, seconds
    return False
