"""What the benchmarks share: the measured data, the hardware, and timing."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

COMMONWATT = Path(sys.executable).parent / "commonwatt"


def campus() -> Path:
    if not (folder := os.environ.get("COMMONWATT_REAL_DATA")):
        sys.exit("This benchmark needs measured data: set COMMONWATT_REAL_DATA to its folder.")
    return Path(folder).resolve() / "campus"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def whole_process(*words: object, repeats: int = 1) -> Run:
    """The run with the median wall time, and its peak resident memory."""
    runs = []
    for _ in range(repeats):
        began = time.perf_counter()
        with subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{words} failed")
        runs.append(Run(time.perf_counter() - began, usage.ru_maxrss / 1024, output))
    return sorted(runs)[repeats // 2]


def median_seconds(jobs: Iterable[Callable[[], object]]) -> float:
    times = []
    for job in jobs:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
