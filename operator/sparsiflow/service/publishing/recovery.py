"""Recovers a result from a checkpoint, in a process of its own.

So only checkpointed state is ever published, and neither the solver's hold on the GIL nor its death touches
consumption. The request comes on stdin, which then stays open for as long as the operator lives.
"""

import dataclasses
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import IO, Any, BinaryIO, cast

import msgspec

from sparsiflow_sketches.errors import SparsiflowError
from sparsiflow_sketches.result.report import Report

from ... import plugins
from ...background import in_background
from ...memory import volunteer_for_oom
from ...protocols import Result, SketchSettings
from ...state import checkpoint
from ...state.offsets import shown
from ...state.state import State
from ...wire import table
from ...wire.messages import ColumnType

log = logging.getLogger(__name__)


class RecoveryError(SparsiflowError):
    """No result came of a checkpoint. The state is unharmed."""


class Answer(msgspec.Struct):
    """The first thing on the child's stdout, after its length. The payload follows."""

    failure: str | None = None
    columns: dict[str, ColumnType] = {}
    rows: int = 0
    report: Report = {}


def recover(state: State) -> Result:
    """The result, with a report that owns up to lost input."""
    result = state.sketch.sparsify(state.settings.max_edges)
    if state.ledger.lost:
        doubt = f"{', '.join(map(shown, state.ledger.lost[:5]))} expired unread; rebuild from a full copy of the input"
        result.report.update(meets_epsilon=False, doubts=[*result.report.get("doubts", ()), doubt])
    return result


def recover_apart(
    file: BinaryIO, settings: SketchSettings, timeout: float, cancelled: Callable[[], bool]
) -> tuple[Answer, bytes]:
    """The answer and the payload. An open file stays readable when newer checkpoints have displaced it."""
    command = [sys.executable, "-P", "-m", __name__, str(file.fileno())]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SPARSIFLOW_")}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    try:
        process = subprocess.Popen(command, env=environment, pass_fds=[file.fileno()], process_group=0, **pipes)
    except OSError as error:
        raise RecoveryError(f"the recovery process cannot start: {error.strerror}") from error
    stdin, stdout, stderr = cast(tuple[IO[bytes], ...], (process.stdin, process.stdout, process.stderr))
    with process:
        answer, noise = in_background(lambda: _read(stdout), "recovery"), in_background(stderr.read, "recovery")
        with suppress(BrokenPipeError):
            os.write(stdin.fileno(), msgspec.json.encode(dataclasses.asdict(settings)) + b"\n")
        deadline = time.monotonic() + timeout
        while process.poll() is None:
            if cancelled() or time.monotonic() > deadline:
                process.kill()
                raise RecoveryError(f"the recovery was stopped, or took over {timeout:g}s (--recovery-timeout)")
            time.sleep(0.02)
        readers: list[Future[Any]] = [answer, noise]
        wait(readers, 30)
    if process.returncode:
        last = noise.result(0).decode(errors="replace").strip().rpartition("\n")[2]
        how = signal.strsignal(-process.returncode) if process.returncode < 0 else f"exit code {process.returncode}"
        raise RecoveryError(f"the recovery process died ({how})" + (f": {last:.300}" if last else ""))
    if answer.result(0)[0].failure:
        raise RecoveryError(f"the recovery failed: {answer.result()[0].failure}")
    return answer.result()


def _read(stream: IO[bytes]) -> tuple[Answer, bytes]:
    front = stream.read(int.from_bytes(stream.read(4), "big"))
    return msgspec.msgpack.decode(front, type=Answer), stream.read()


def _main(descriptor: int) -> None:
    volunteer_for_oom()
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a plugin prints must not get into the answer
    settings = SketchSettings(**msgspec.json.decode(sys.stdin.buffer.readline()))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    columns = {}
    try:
        with os.fdopen(descriptor, "rb") as file:
            state = State.load(checkpoint.read(file), plugins.find("kinds", settings.kind_name)(), settings)
        result = recover(state)
        columns = dict(result.columns())
        answer = Answer(None, *table.layout(columns), result.report)
    except SparsiflowError as error:
        answer, columns = Answer(str(error)), {}
    front = msgspec.msgpack.encode(answer, enc_hook=lambda scalar: scalar.item())  # NumPy's, in a report
    with output:
        output.write(len(front).to_bytes(4, "big") + front)
        output.writelines(table.pieces(columns))


def _exit_with_parent() -> None:
    while os.read(0, 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
