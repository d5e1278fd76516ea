"""Decodes a recorded round, or a recorded transmit call, with NumPy alone. It follows docs/recordings.md step by step.

    python3 examples/decode_recording.py RUN/recording/round-0001.sigmf-meta mean.npy
"""
from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
WORD = 1 << 64
INCREMENT = 0x9E3779B97F4A7C15


class Stream:
    """SplitMix64, started from a seed and a name."""

    def __init__(self, seed: int, name: str) -> None:
        self.state = self.mix(seed + INCREMENT)
        for letter in name:
            self.state = self.mix(self.state + INCREMENT + ord(letter))

    @staticmethod
    def mix(z: int) -> int:
        z %= WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
        return z ^ z >> 31

    def bits(self) -> int:
        self.state += INCREMENT
        return self.mix(self.state)

    def index(self, count: int) -> int:
        return self.bits() * count >> 64

    def gaussian(self) -> complex:
        while True:
            x, y = (2 * (self.bits() >> 11) / 2 ** 53 - 1 for _ in range(2))
            if 0 < (r := x * x + y * y) < 1:
                return complex(x, y) * math.sqrt(-math.log(r) / r)


def payload(samples: Array, grid: dict[str, Any], note: dict[str, Any]) -> Array:
    """A burst's payload, symbols x N x M."""
    size, prefix, width = (grid[f"irsfl:{key}"] for key in ("fft_size", "prefix_samples", "subcarriers"))
    symbols = samples[note["core:sample_start"]:][:note["core:sample_count"]].reshape(-1, size + prefix, samples.shape[1])[10:-2]
    advance = 3 * prefix // 8
    windows = np.roll(symbols[:, prefix - advance:][:, :size].astype(complex), -advance, axis=1)
    bins = np.arange(width) - width // 2
    return np.asarray(np.fft.fft(windows, axis=1)[:, bins + (bins >= 0)] * math.sqrt(width) / size / note["irsfl:level"])


def weighted_body(cells: Array, burst: dict[str, Any]) -> Array:
    of_symbols, of_columns = (np.array(burst[key]) @ [1, 1j] for key in ("symbolWeights", "columnWeights"))
    body = cells[burst["firstSymbol"]:][:len(of_symbols)]
    if "combiner" in burst:
        body = (body * (np.array(burst["combiner"]) @ [1, -1j])).sum(axis=2, keepdims=True)
    if noise := burst.get("addedNoise"):
        stream = Stream(noise["seed"], "added noise")
        body = body + math.sqrt(noise["power"]) * np.reshape([stream.gaussian() for _ in range(body.size)], body.shape)
    weighted = body[:, burst.get("subcarriers", slice(None))] * np.outer(of_symbols, of_columns)[:, :, None]
    return np.asarray(weighted[:, :, 0] if weighted.shape[2] == 1 else weighted)


def data_symbols(burst: dict[str, Any]) -> int:
    values = int(burst["entryCount"]) * (4 if burst.get("modulation") == "fsk" else 1)
    return math.ceil(values / (2 * len(burst["subcarriers"])))


def without_pilots(block: Array, rows: int) -> Array:
    symbols = np.arange(len(block))
    return np.stack([block[(symbols + column) % 12 != 0, column][:rows] for column in range(block.shape[1])], axis=1)


def deinterleave(data: Array, burst: dict[str, Any]) -> Array:
    """A segment's entries from its data cells, symbols x columns."""
    count, per_column = burst["entryCount"], 2 * len(data)
    values = np.ascontiguousarray(data.T).view(float).ravel()  # column by column, I before Q
    stream = Stream(0, "interleaver")
    order = list(range(len(values)))
    run = per_column if burst["keepsGroups"] else len(order)
    for start in range(0, len(order), run):
        for i in range(run - 1, 0, -1):
            j = stream.index(i + 1)
            order[start + i], order[start + j] = order[start + j], order[start + i]
    signs = np.array([1 - 2 * stream.index(2) for _ in range(count)])
    return np.asarray(signs * values[order[:count]] + np.array(burst["offsets"])[np.arange(count) // per_column])


def segment(version: str, bursts: list[tuple[Array, dict[str, Any]]]) -> Array:
    cells, last = bursts[-1]
    if version == "irsfl-recording/1":
        first_symbol = len(last["check"]["amplitudes"]) * last["check"]["repeats"]
        return deinterleave(cells[first_symbol:][:data_symbols(last), last["subcarriers"], 0] * last["receiveFactor"], last)
    block = np.sum([weighted_body(cells, burst) for cells, burst in bursts], axis=0)
    data = without_pilots(block, data_symbols(last))
    if last.get("modulation") == "fsk":
        energies = abs(data.ravel()[:2 * last["entryCount"]]) ** 2
        return np.asarray(np.sign(energies[0::2] - energies[1::2]))
    entries = deinterleave(data, last)
    return np.asarray(np.sign(entries)) if "modulation" in last else entries


def decode(path: Path) -> Array:
    """A round's mean, with NaN for entries that were not sent; or the sum that a transmit call returned."""
    meta = json.loads(path.read_text(encoding="utf-8"))
    version = meta["global"]["irsfl:format"]
    if version not in ("irsfl-recording/1", "irsfl-recording/2", "irsfl-recording/3"):
        raise SystemExit(f"{path}: this decoder does not know {version}")
    samples = np.fromfile(path.with_suffix(".sigmf-data"), "<c8").reshape(-1, meta["global"].get("core:num_channels", 1))
    parts: dict[int, list[tuple[Array, dict[str, Any]]]] = {}
    for note in meta["annotations"]:
        if burst := note.get("irsfl:burst"):
            first = burst["firstRow" if note["irsfl:purpose"] == "cells" else "firstEntry"]
            parts.setdefault(first, []).append((payload(samples, meta["global"], note), burst))
    if not parts:
        raise SystemExit(f"{path}: no burst in it carries data")
    if "firstRow" in parts[min(parts)][0][1]:
        return np.concatenate([np.sum([weighted_body(*sent) for sent in parts[first]], axis=0) for first in sorted(parts)])

    segments = {first: segment(version, bursts) for first, bursts in parts.items()}
    mean = np.full(max(segments) + len(segments[max(segments)]), np.nan)
    for first, entries in segments.items():
        mean[first:first + len(entries)] = entries
    return mean


if __name__ == "__main__":
    np.save(sys.argv[2], decode(Path(sys.argv[1])))
