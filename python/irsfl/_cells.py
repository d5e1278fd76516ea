"""Real values in OFDM cells, for a scheme of your own."""
from __future__ import annotations

import functools

import numpy as np
import numpy.typing as npt

from ._channels import Complexes, Reals
from ._tool import BadInputError, numbers


def pack(values: npt.ArrayLike, subcarrier_count: int) -> Complexes:
    given = numbers("the values", values)
    if given.ndim == 0 or given.size == 0:
        raise BadInputError(f"the values must be a list, or a list for each node, not of shape {given.shape}")
    length = given.shape[-1]
    places, signs = _scrambling(_symbols_for(length, subcarrier_count) * 2 * subcarrier_count)
    parts = np.zeros((*given.shape[:-1], len(places)))
    parts[..., places[:length]] = given * signs[:length]
    return parts.view(np.complex128).reshape(*given.shape[:-1], -1, subcarrier_count)


def unpack(cells: npt.ArrayLike, length: int, subcarrier_count: int) -> Reals:
    given = numbers("the cells", cells, "biufc")
    if not isinstance(length, (int, np.integer)) or length < 1:
        raise BadInputError(f"the length must be a whole number above 0, not {length!r}")
    shape = (_symbols_for(length, subcarrier_count), subcarrier_count)
    if given.shape[-2:] != shape:
        raise BadInputError(f"{length} values fill {shape[0]} symbols x {shape[1]} subcarriers, but the cells are {given.shape}")
    parts = np.ascontiguousarray(given, np.complex128).view(np.float64).reshape(*given.shape[:-2], -1)
    places, signs = _scrambling(parts.shape[-1])
    return np.asarray(parts[..., places[:length]] * signs[:length])


def power_scale(cells: npt.ArrayLike) -> float:
    given = numbers("the cells", cells, "biufc")
    if given.ndim != 3 or given.size == 0 or not np.isfinite(given).all():
        raise BadInputError(f"the cells must be finite, and nodes x symbols x subcarriers; their shape is {given.shape}")
    loudest = (np.abs(given.astype(np.complex128)) ** 2).mean(axis=(1, 2)).max()
    return float(loudest ** -0.5) if loudest > 0 else 1.0


def _symbols_for(length: int, subcarrier_count: int) -> int:
    return -(-length // (2 * subcarrier_count))


# Neighbouring entries of a gradient are alike, and side by side they would add up to one tall peak in time. RandomState gives
# the same numbers in every version of NumPy.
@functools.lru_cache(maxsize=2)
def _scrambling(count: int) -> tuple[npt.NDArray[np.int64], Reals]:
    random = np.random.RandomState(0)
    return random.permutation(count), random.choice([-1.0, 1.0], count)
