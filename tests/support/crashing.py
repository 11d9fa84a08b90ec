"""`python -m tests.support.crashing POINT N ARGUMENTS`: the command line, killed the Nth time that it reaches POINT.

With `pause:POINT` it stops there instead, until it is sent SIGCONT.
"""

import multiprocessing
import os
import signal
import sys

from sparsiflow import faults
from sparsiflow.cli import main

if __name__ == "__main__":
    point, times, *arguments = sys.argv[1:]
    how, _, point = point.rpartition(":")
    process = os.getpid()
    reached = multiprocessing.RawValue("i")  # shared with the forked writers of checkpoints

    def crash(at):
        reached.value += at == point
        if at == point and reached.value == int(times):
            for pid in dict.fromkeys([process, os.getpid()]):
                os.kill(pid, signal.SIGSTOP if how == "pause" else signal.SIGKILL)

    faults.hooks.append(crash)
    sys.exit(main(arguments))
