"""Programs that the speed and scaling studies run, each in a process of its own."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

# The work, the peer, our figure, the peer's, how many times faster we are, and the aim.
type Row = tuple[str, str, str, str, float, float | None]


@dataclass(frozen=True)
class Timing:
    """A process's wall time and peak memory, and the JSON on its last line of output."""

    seconds: float
    megabytes: float
    result: dict


def timed(*arguments: object, **settings: str) -> Timing:
    """Run Python with these arguments and variables. Bytecode is cached, as after an install."""
    environment = os.environ | settings
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        last = ["", *process.stdout.read().splitlines()][-1]
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Timing(seconds, kilobytes / 1024, json.loads(last) if last.startswith("{") else {})


def ratio_row(work: str, peer: str, ours: float, theirs: float, aim: float) -> Row:
    """The row for two times in seconds."""
    return work, peer, f"{ours:,.2f} s", f"{theirs:,.2f} s", theirs / ours, aim


def say_ratios(study, rows: Sequence[Row]) -> None:
    """Report the rows, and the machine that they were measured on."""
    import pandas as pd  # the timed programs import this package too

    table = pd.DataFrame(rows, columns=["work", "peer", "bayesmens", "the peer", "ratio", "aim"])
    study.say(
        f"On {os.cpu_count()} cores of {platform.machine()}, Python {platform.python_version()}."
    )
    study.table(table.set_index("work").round(1))
