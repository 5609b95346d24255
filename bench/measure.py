"""Timing whole commands, and the floor."""

import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from isal import igzip
from zlib_ng import gzip_ng

FOLDER = Path(os.environ["BENCH_DIR"])
OUT = FOLDER / "out"
THREADS = 2


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def timed(*command: object, fresh: Path | None = None, repeats: int = 1) -> Cost:
    """The best time and the peak resident memory. GNU time measures, since a child of this process starts as large."""
    limits = {name: str(THREADS) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
    costs = []
    for _ in range(repeats):
        if fresh:
            shutil.rmtree(fresh, ignore_errors=True)
        start = time.perf_counter()
        arguments = ["/usr/bin/time", "-f", "%M", *map(str, command)]
        done = subprocess.run(arguments, env={**os.environ, **limits}, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        costs.append(Cost(time.perf_counter() - start, int(done.stderr.split()[-1]) * 1024 / 1e6))
    return Cost(min(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def restmap(*arguments: object, fresh: Path | None = OUT, repeats: int = 1) -> Cost:
    return timed(os.environ["RESTMAP"], *arguments, "--nprocs", THREADS, fresh=fresh, repeats=repeats)


def floors(path: Path) -> dict[str, float]:
    """Seconds for one thread to stream a file through each inflater, best of three."""

    def once(module: object) -> float:
        start = time.perf_counter()
        with module.open(path) as stream:  # type: ignore[attr-defined]
            while stream.read(1 << 20):
                pass
        return time.perf_counter() - start

    return {name: min(once(module) for _ in range(3)) for name, module in [("ISA-L", igzip), ("zlib-ng", gzip_ng)]}


def report(what: str, value: float, target: str, is_met: bool) -> None:
    print(f"{what}: {value:.3g} (target {target}: {'met' if is_met else 'MISSED'})", flush=True)


def under(what: str, value: float, limit: float) -> None:
    report(what, value, f"under {limit}", value < limit)


def over(what: str, value: float, limit: float) -> None:
    report(what, value, f"over {limit}", value > limit)
