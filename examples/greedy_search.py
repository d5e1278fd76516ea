"""Searches for a pattern by measured power alone, one element at a time, and compares it with calibrating and planning.

    python3 examples/greedy_search.py [BENCH]
"""
import sys

import numpy as np
import numpy.typing as npt

import irsfl

PASSES = 3

with irsfl.Bench(sys.argv[1] if len(sys.argv) > 1 else "lab") as bench:
    def weakest_db(pattern: npt.ArrayLike) -> float:
        """The weakest node's power, as a harmonic mean over the subcarriers: this sets the noise of AirComp."""
        bench.set_pattern(pattern)
        return float(-10 * np.log10((abs(bench.sound()) ** -2).mean(axis=1).max()))

    pattern = np.zeros(bench.element_count, dtype=int)
    start_db = best_db = weakest_db(pattern)
    print(f"method   soundings  gain (dB{', simulated' if bench.simulated else ''})")
    for tried, element in enumerate(PASSES * list(range(bench.element_count)), start=1):
        candidate = pattern.copy()
        candidate[element] = (candidate[element] + 1) % bench.state_count
        if (level_db := weakest_db(candidate)) > best_db:
            pattern, best_db = candidate, level_db
        if tried % max(1, bench.element_count // 2) == 0:
            # Measured anew, since the best of many noisy readings flatters the search.
            print(f"greedy  {tried:10d}  {weakest_db(pattern) - start_db:9.1f}")

    room = bench.calibrate()
    planned = bench.plan(room).states
    assert planned is not None
    print(f"planner {room.measurement['quality']['patternCount']:10d}  {weakest_db(planned) - start_db:9.1f}")
