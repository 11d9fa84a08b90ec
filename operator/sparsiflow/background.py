"""Work on a thread that never keeps the process alive."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Value = TypeVar("Value")


def in_background(work: Callable[[], Value], name: str) -> Future[Value]:
    """An executor's threads are joined at exit, so one call that never returns would hang the shutdown."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=f"sparsiflow-{name}", daemon=True).start()
    return future
