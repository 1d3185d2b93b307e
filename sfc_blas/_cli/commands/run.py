"""Run a command with its BLAS and LAPACK calls, and in Python its NumPy products, on the engine."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ... import _core
from ..._base.record import Record
from ..._hooks.preload import preloading
from ..arguments import UsageError
from ..outputs import require_writable

# A terminal sends the first two to the command as well. The others are passed on to it.
_FROM_TERMINAL = signal.SIGINT, signal.SIGQUIT
_PASSED_ON = signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "sfc-blas run [-h] [--report] [--save FILE] -- COMMAND [ARGUMENT ...]"
    parser.add_argument("--report", action="store_true", help="show the products at the end")
    parser.add_argument("--save", type=Path, metavar="FILE", help="and write them, for tune")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="a program and its arguments")


def run(arguments: argparse.Namespace) -> int:
    # The command is taken from the raw arguments, since argparse's handling of "--" varies by
    # version.
    start = len(arguments.argv) - len(arguments.command)
    command = arguments.argv[start:]
    if command[:1] == ["--"] and arguments.argv[start - 1] != "--":
        del command[0]
    if not command or not command[0]:
        raise UsageError("run needs a command: sfc-blas run -- COMMAND")
    if arguments.save:
        require_writable(arguments.save)
    environment = preloading(os.environ)
    if not (arguments.report or arguments.save):
        return _become(command, environment)

    with tempfile.NamedTemporaryFile(prefix="sfc_blas_") as shared:
        began = time.perf_counter()
        try:
            status = _supervise(command, environment | {"SFC_BLAS_RECORD": shared.name})
        except OSError as error:
            return _cannot_run(command, error)
        record = Record(_core.record_rows(os.fsencode(shared.name)), time.perf_counter() - began)
    print(record, file=sys.stderr)
    if arguments.save:
        record.save(arguments.save)
    return status if status >= 0 else 128 - status  # As a shell does.


def _become(command: list[str], environment: dict[str, str]) -> int:
    """The command takes over this process, so signals and the exit status need no passing on."""
    # Python ignores these two, and the command would inherit that.
    ignored = {n: signal.signal(n, signal.SIG_DFL) for n in (signal.SIGPIPE, signal.SIGXFSZ)}
    try:
        os.execvpe(command[0], command, environment)
    except OSError as error:
        for number, handler in ignored.items():
            signal.signal(number, handler)
        return _cannot_run(command, error)


def _supervise(command: list[str], environment: dict[str, str]) -> int:
    """Run the command, and pass signals on to it, also those that come while it starts."""
    child: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def handle(number: int, _frame: object) -> None:
        if number in _PASSED_ON:
            (early.append if child is None else child.send_signal)(number)

    # An ignored signal must stay ignored in the command, and installing a handler would undo that.
    heeded = [n for n in _FROM_TERMINAL + _PASSED_ON if signal.getsignal(n) != signal.SIG_IGN]
    handlers = {n: signal.signal(n, handle) for n in heeded}
    try:
        child = subprocess.Popen(command, env=environment, close_fds=False)
        for early_number in early:
            child.send_signal(early_number)
        return child.wait()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _cannot_run(command: list[str], error: OSError) -> int:
    print(f"sfc-blas: cannot run {command[0]}: {error.strerror}", file=sys.stderr)
    return 127 if isinstance(error, FileNotFoundError) else 126  # As a shell does.
