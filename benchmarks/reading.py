"""Time `dsinfer.read` on UAI files of 100 MB: ``python benchmarks/reading.py``."""

import tempfile
import time
from pathlib import Path

import numpy as np

import dsinfer

rng = np.random.default_rng(0)


def few_tables(words, size=100_000_000):
    row = " ".join(words) + "\n"
    rows = size // (4 * len(row))
    table = f"{rows * len(words)}\n{row * rows}"
    return f"MARKOV\n2\n{rows} {len(words)}\n4\n" + "2 0 1\n" * 4 + table * 4


def many_factors(m):
    n = m // 2
    u = rng.integers(0, n, m)
    pairs = np.column_stack([u, (u + rng.integers(1, n, m)) % n])
    scopes = "2 %d %d\n" * m % tuple(pairs.ravel().tolist())
    tables = "4\n%.17g %.17g %.17g %.17g\n" * 1000 % tuple(rng.uniform(1, 9, 4000))
    return f"MARKOV\n{n}\n{'2 ' * n}\n{m}\n{scopes}{tables * (m // 1000)}"


def seconds_to_read(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.uai")
        path.write_text(text)
        start = time.perf_counter()
        dsinfer.read(path)
        return time.perf_counter() - start


if __name__ == "__main__":
    seconds_to_read(many_factors(100_000))  # loads the kernels
    decimals = [f"{value:.6f}" for value in rng.random(10_000)]
    digits = [str(value) for value in rng.integers(0, 2, 10_000)]
    print(f"4 tables, six decimals  {seconds_to_read(few_tables(decimals)):.1f} s")
    print(f"1.1 million factors     {seconds_to_read(many_factors(1_100_000)):.1f} s")
    print(f"4 tables, one digit     {seconds_to_read(few_tables(digits)):.1f} s")
