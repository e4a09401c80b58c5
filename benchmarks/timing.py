"""Timing a function or a whole command, and one line of the results."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

REPEATS = 3
# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float | None = None

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" + (f", {self.megabytes:.0f} MB" if self.megabytes else "")


def time_call(work: Callable[[], object], repeats: int = REPEATS) -> Cost:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Cost(statistics.median(times))


def time_command(*command: str | os.PathLike[str], repeats: int = REPEATS) -> Cost:
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    runs = []
    for _ in range(repeats):
        done = subprocess.run(launcher, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr)
        runs.append([float(each) for each in done.stdout.split()])
    return Cost(*(statistics.median(each) for each in zip(*runs, strict=True)))


def report(
    job: str, ours: Cost, rate: str = "", peer: str = "", theirs: Cost | None = None
) -> None:
    beside = f"{peer}: {theirs} | {theirs.seconds / ours.seconds:.2g}x" if theirs else " | "
    print(f"| {job} | {ours} | {rate} | {beside} |", flush=True)
