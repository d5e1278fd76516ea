"""What a call from Python adds to the bench's own time, which the tool logs. Medians of 300 calls on the simulated lab.

    PYTHONPATH=python python3 tests/IrsFl.Benchmarks/pipe_overhead.py
"""
from __future__ import annotations

import json
import tempfile
import time
from typing import Callable

import numpy as np

import irsfl

CALLS = 300


def measure(bench: irsfl.Bench, name: str, call: Callable[[], object], is_logged: bool = True) -> None:
    whole_ms = []
    for _ in range(2 * CALLS):  # the first half warms up
        start = time.perf_counter()
        call()
        whole_ms.append(1e3 * (time.perf_counter() - start))
    events = [json.loads(line) for line in (bench.folder / "log.jsonl").read_text(encoding="utf-8").splitlines()]
    own_ms = [event["DurationMs"] for event in events if "DurationMs" in event][-CALLS:] if is_logged else [0] * CALLS
    print(f"{name:32}{np.median(own_ms):9.2f}{np.median(np.subtract(whole_ms[-CALLS:], own_ms)):9.2f}")


with tempfile.TemporaryDirectory() as folder, irsfl.Bench("lab", out=folder) as lab:
    random = np.random.default_rng(1)
    print(f"{'ms':32}{'own':>9}{'added':>9}")
    measure(lab, "set_pattern, all counted as added", lambda: lab.set_pattern(np.zeros(lab.element_count)), is_logged=False)
    measure(lab, "sound", lab.sound)
    for symbols in (10, 100):
        cells = np.exp(2j * np.pi * random.random((lab.node_count, symbols, lab.subcarrier_count)))
        measure(lab, f"transmit, {symbols} symbols, {cells.nbytes >> 10} KiB", lambda: lab.transmit(cells))
