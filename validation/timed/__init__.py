"""Programs that the speed and scaling studies run, each in a process of its own."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """A process's wall time and peak memory, and the JSON on its last line of output."""

    seconds: float
    megabytes: float
    result: dict


def timed(*arguments: object) -> Timing:
    """Run Python with these arguments. Bytecode is cached, as it is after an install."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        last = ["", *process.stdout.read().splitlines()][-1]
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Timing(seconds, kilobytes / 1024, json.loads(last) if last.startswith("{") else {})
