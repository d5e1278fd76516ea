"""Trains by a majority vote on the gradients' signs, which the server reads from the energy on two subcarriers.

This is Şahin's FSK-MV. It needs no phase alignment, so radios that run free send each vote once.

    python3 examples/majority_vote.py [BENCH]
"""
import sys

import numpy as np

import irsfl

SAMPLES, ROUNDS, STEP = 1000, 60, 0.02
random = np.random.default_rng(1)

with irsfl.Bench(sys.argv[1] if len(sys.argv) > 1 else "free") as bench:
    nodes, width = bench.node_count, bench.subcarrier_count
    features = 5 * width  # ten symbols of votes
    samples = random.standard_normal((nodes + 1, SAMPLES, features))  # the last shard is the test set
    labels = samples @ random.standard_normal(features) > 0
    weights = np.zeros(features)

    # Power control makes every node equally loud at the server, and so every vote count alike.
    loudness = np.sqrt((abs(bench.sound()) ** 2).mean(axis=1))
    amplitudes = np.sqrt(2) * loudness.min() / loudness[:, None]

    for step in range(1, ROUNDS + 1):
        errors = 1 / (1 + np.exp(-samples[:nodes] @ weights)) - labels[:nodes]
        votes = np.einsum("ks,ksf->kf", errors, samples[:nodes]) > 0

        # A vote is energy on one of two neighbouring subcarriers, at a random phase.
        tones = amplitudes * np.exp(2j * np.pi * random.random(votes.shape))
        cells = np.stack([tones * votes, tones * ~votes], axis=2).reshape(nodes, -1, width)
        energy = abs(bench.transmit(cells)).reshape(features, 2) ** 2
        weights -= STEP * np.sign(energy[:, 0] - energy[:, 1])

        if step % 20 == 0:
            accuracy = ((samples[-1] @ weights > 0) == labels[-1]).mean()
            print(f"round {step}: accuracy {accuracy:.3f}{' (simulated)' if bench.simulated else ''}")
