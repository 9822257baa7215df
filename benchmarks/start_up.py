"""What the command waits for, with an empty cache of kernels and a full one."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import problems

import dsinfer

MODELS = {
    "spin glass": problems.spin_glass(side=40),
    "pedigree": problems.pedigree(),
    "stereo": problems.stereo(height=30, width=40),
}


def seconds(cache, *arguments):
    command, started = [sys.executable, "-m", "dsinfer", *map(str, arguments)], time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - started


with TemporaryDirectory() as name:
    folder = Path(name)
    print(f"dsinfer warm: {seconds(folder / 'warm', 'warm'):.0f} s on {os.cpu_count()} cores\n")
    print("| `dsinfer solve --time-limit 2` on | first run, seconds | after `dsinfer warm` |")
    print("| --- | ---: | ---: |")
    for kind, model in MODELS.items():
        dsinfer.write(model, path := folder / f"{kind}.uai")
        cold, warm = (seconds(folder / c, "solve", path, "--time-limit", 2) for c in (kind, "warm"))
        print(f"| {kind} | {cold:.0f} | {warm:.1f} |")
