"""The four baselines, simulated cell by cell as their papers write them.

Usage: baselines.py CASE.npz SCHEME. The case has h (K x N), gradients (K x D), on (each entry's subcarrier), noise (the power
in a cell), cutoff, and per_cell: 1 if a cell carries one real entry and the receiver keeps the real part, or 2 for I and Q.
It prints the NMSE in dB, and the gain with which each node's gradient arrives.
"""
import json
import sys

import numpy as np

from model import Array

rng = np.random.default_rng(0)


def complex_noise(power: float, count: int) -> Array:
    return np.asarray(np.sqrt(power / 2) * (rng.standard_normal(count) + 1j * rng.standard_normal(count)))


def truncated_inversion(h: Array, symbol_powers: Array, cutoff: float) -> tuple[Array, float]:
    """Precoders, and the amplitude at which every node arrives when the weakest is at a mean power of 1."""
    gains = abs(h) ** 2
    precoders = np.where(gains >= cutoff * gains.mean(axis=1, keepdims=True), 1 / h, 0)
    amplitude = (symbol_powers * abs(precoders) ** 2).mean(axis=1).max() ** -0.5
    return amplitude * precoders, amplitude


def least_mse(h: Array, symbol_powers: Array, noise: float) -> tuple[Array, Array]:
    """Precoders and each subcarrier's received amplitude, by a search: it does not use the paper's threshold rule."""
    reach = abs(h) / np.sqrt(symbol_powers.mean(axis=1, keepdims=True))  # the amplitude at full power
    tried = np.geomspace(reach.min() / 10, reach.max() * 1e4, 20_000)[:, None, None]
    errors = (symbol_powers * (np.minimum(reach / tried, 1) - 1) ** 2).sum(axis=1) + noise / tried[:, 0] ** 2
    amplitudes = tried.ravel()[errors.argmin(axis=0)]
    return np.minimum(reach, amplitudes) / h, amplitudes


def add_in_air(values: Array, on: Array, h: Array, precoders: Array, amplitudes: Array, noise: float) -> Array:
    """Each real value meets half of a cell's noise, whether or not Q carries another."""
    received = ((h * precoders)[:, on] * values).sum(axis=0) + complex_noise(noise, len(on))
    return np.asarray(received.real / amplitudes[on])


def fsk_vote(votes: Array, on: Array, h: Array, noise: float) -> Array:
    loudness = np.sqrt((abs(h) ** 2).mean(axis=1, keepdims=True))
    tones = np.sqrt(2) * (h * loudness.min() / loudness)[:, on] * np.exp(2j * np.pi * rng.random(votes.shape))
    plus, minus = (abs((tones * (votes == side)).sum(axis=0) + complex_noise(noise, len(on))) for side in (1, -1))
    return np.asarray(np.sign(plus - minus))


def aggregate(scheme: str, gradients: Array, on: Array, h: Array, noise: float, cutoff: float, per_cell: int) -> Array:
    nodes, width = h.shape
    if scheme == "fsk_vote":
        return fsk_vote(np.sign(gradients), on, h, noise)
    if scheme == "one_bit":
        precoders, amplitude = truncated_inversion(h, np.full(h.shape, 2), cutoff)
        return np.asarray(np.sign(add_in_air(np.sign(gradients), on, h, precoders, np.full(width, amplitude), noise)))
    means = gradients.mean(axis=1, keepdims=True)
    powers = per_cell * np.stack([((gradients - means)[:, on == n] ** 2).mean(axis=1) for n in range(width)], axis=1)
    if scheme == "truncated":
        precoders, amplitude = truncated_inversion(h, powers, cutoff)
        amplitudes = np.full(width, amplitude)
    else:
        precoders, amplitudes = least_mse(h, powers, noise * per_cell / 2)
    return np.asarray(add_in_air(gradients - means, on, h, precoders, amplitudes, noise) / nodes + means.mean())


if __name__ == "__main__":
    case, name = np.load(sys.argv[1]), sys.argv[2]
    sent = case["gradients"]
    mean = aggregate(name, sent, case["on"], case["h"], float(case["noise"]), float(case["cutoff"]), int(case["per_cell"]))
    intended = np.sign(np.sign(sent).sum(axis=0)) if name in ("one_bit", "fsk_vote") else sent.mean(axis=0)
    nmse = ((mean - intended) ** 2)[intended != 0].sum() / (intended ** 2).sum()
    print(json.dumps({"nmseDb": 10 * np.log10(nmse), "gains": (sent @ mean / (sent ** 2).sum(axis=1)).tolist()}))
