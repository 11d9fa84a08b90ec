"""What is done to processes, brokers and the link. Each of them has a thread, so faults overlap."""

import math
import os
import signal
import threading
import time
from collections import Counter
from contextlib import suppress

from tests.support.pipeline import PATIENCE, makers_of

STUCK_SECONDS = 3 * PATIENCE
_LONG_SHARE = 0.2
_NO_BROKER = "sparsiflow: error: cannot reach Kafka"
_AT_WORK = {"operator": "wrote checkpoint", "worker": "committed a delta"}


class Tally:
    """Hands out turns until the faults are used up, and counts each by its kind once it has been done."""

    def __init__(self, faults, log):
        self._left, self._log, self._lock, self.done = faults, log, threading.Lock(), Counter()

    def turn(self):
        with self._lock:
            self._left -= 1
            return self._left >= 0

    @property
    def used_up(self):
        return self._left <= 0

    def end(self):
        self._left = 0

    def count(self, kind, victim):
        with self._lock, self._log.open("a") as log:
            self.done[kind] += 1
            print(time.strftime("%H:%M:%S", time.gmtime()), f"{kind}: {victim}", file=log)


class Process:
    """An operator or a worker, which is started again whenever a fault has ended it, and must never end otherwise."""

    def __init__(self, role, name, spawn, steps, rng):
        self._role, self._name, self._spawn, self._steps, self._rng = role, name, spawn, steps, rng
        self.false_starts = 0
        self._start()

    def suffer(self, tally):
        for fault in in_turns(self._faults(), self._rng):
            self._await_work(tally)
            if not tally.turn():
                return
            fault(tally)

    def require_alive(self):
        assert self._running(), self._complaint(f"exited with {self.child.returncode}")

    def await_start(self):
        self._await(lambda: self.require_alive() or self._has_read())

    def _faults(self):
        kills_of_maker = [self._kill_maker] * 2 * (self._role == "operator")
        return [self._kill, self._kill, self._restart, *[self._pause] * 6, *kills_of_maker]

    def _start(self, crash_at=()):
        self.child, self._crash_at = self._spawn(crash_at=crash_at), crash_at

    def _running(self):
        """A start that reaches no broker at all ends at once, since its address may be wrong. That one is repeated."""
        if self.child.poll() == 1 and self.child.log.splitlines()[-1].startswith(_NO_BROKER) and not self._has_read():
            self.false_starts += 1
            self._start(self._crash_at)
        return self.child.returncode is None

    def _has_read(self):
        return "info reading" in self.child.log

    def _await_work(self, tally):
        """A fault counts only on a process that has taken in updates since the last one."""
        seen = len(self.child.log)
        self._await(lambda: self.require_alive() or tally.used_up or _AT_WORK[self._role] in self.child.log[seen:])
        time.sleep(2 * self._rng.random())
        self.require_alive()

    def _kill(self, tally):
        self.child.crash()
        tally.count(f"{self._role} killed", self._name)
        self._start_again(tally)

    def _kill_maker(self, tally):
        """The process that makes results lives on from the first generation after a start."""
        self._await(lambda: self.require_alive() or makers_of(self.child.pid))
        for pid in makers_of(self.child.pid):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        tally.count("maker of results killed", self._name)

    def _restart(self, tally):
        self.child.terminate()
        self._await(lambda: self.child.poll() is not None)
        assert self.child.returncode == 0, self._complaint(f"answered SIGTERM with {self.child.returncode}")
        tally.count(f"{self._role} restarted", self._name)
        self._start_again(tally)

    def _pause(self, tally):
        self.child.send_signal(signal.SIGSTOP)
        time.sleep(_length(self._rng))
        self.child.send_signal(signal.SIGCONT)
        tally.count(f"{self._role} paused", self._name)

    def _start_again(self, tally):
        """A random moment would hardly ever fall between two steps of a commit, so some starts die at a named one."""
        if self._rng.random() < 0.25 and tally.turn():
            self._start(crash_at=(self._rng.choice(self._steps), 1))
            self._await(lambda: not self._running())
            assert self.child.returncode == -signal.SIGKILL, self._complaint(f"exited with {self.child.returncode}")
            tally.count(f"{self._role} killed at a named step", self._name)
        self._start()

    def _await(self, condition):
        deadline = time.monotonic() + STUCK_SECONDS
        while not condition():
            assert time.monotonic() < deadline, self._complaint(f"has been stuck for {STUCK_SECONDS} s")
            time.sleep(0.2)

    def _complaint(self, what):
        return f"{self._name} {what}; its log ends:\n{self.child.log[-3000:]}"


def shake_brokers(cluster, rng, tally):
    """One node at a time, and only when all are in sync: Kafka itself promises no more."""
    for fault in in_turns(["killed", "restarted", "paused"], rng):
        time.sleep(rng.uniform(15, 35))
        cluster.await_in_sync()
        if not tally.turn():
            return
        node = cluster.nodes[rng.integers(len(cluster.nodes))]
        if fault == "paused":
            node.pause()
            time.sleep(_length(rng, long_share=0.5))
            node.resume()
        else:
            node.restart(kill=fault == "killed")
        tally.count(f"broker {fault}", f"node {node.number}")


def shake_link(link, rng, tally):
    for fault in in_turns(["slowed", "slowed", "stalled", "cut"], rng):
        time.sleep(rng.uniform(15, 35))
        if not tally.turn():
            return
        if fault == "cut":
            link.cut()
        else:
            link.rate = rng.uniform(3000, 15_000) if fault == "slowed" else 0
            time.sleep(_length(rng) + 3 * (fault == "slowed"))
            link.rate = math.inf
        tally.count(f"link {fault}", "all clients")


def in_turns(faults, rng):
    while True:
        yield from (faults[at] for at in rng.permutation(len(faults)))


def _length(rng, long_share=_LONG_SHARE):
    """A long one outlasts a request's timeout, a worker's session and a broker's."""
    return rng.uniform(11, 15) if rng.random() < long_share else rng.uniform(0.5, 4)
