"""Channel files and plans. The tool reads, checks, writes and solves them."""
from __future__ import annotations

import contextlib
import json
import os
from dataclasses import dataclass, field
from typing import Any, Optional

import numpy as np
import numpy.typing as npt

from ._pipe import Pipe
from ._tool import BadInputError, FilePath, numbers

Complexes = npt.NDArray[np.complex128]
Reals = npt.NDArray[np.float64]
Wholes = npt.NDArray[np.int32]

# An attribute of Channels, and its name in files and on the pipe.
_ARRAYS = {
    "direct": "direct", "cascade": "cascade", "states": "states", "beta": "beta", "groups": "groups",
    "dead_elements": "deadElements", "frequencies_hz": "frequenciesHz", "noise_power": "noisePower",
}
_PLAN_OPTIONS = ("scheme", "total", "bits", "method", "bound", "seed", "starts", "budget_s")


@dataclass(eq=False)
class Channels:
    """``h = direct + cascade @ reflections``, for K nodes, N subcarriers, M antennas and P elements."""

    direct: Complexes  # K x N for one antenna, or K x N x M
    cascade: Complexes  # K x N x P for one antenna, or K x N x M x P
    states: Optional[Complexes] = None  # an element's reflection, states x N; None for continuous phases
    beta: Optional[Reals] = None  # K x N signal powers
    groups: Optional[Wholes] = None  # P labels; elements with one label switch together
    dead_elements: Optional[Wholes] = None
    frequencies_hz: Optional[Reals] = None
    noise_power: Optional[float] = None
    # What a file holds besides, which is saved with it again.
    _rest: dict[str, Any] = field(default_factory=dict, repr=False)
    _executable: Optional[FilePath] = field(default=None, repr=False)

    @classmethod
    def from_links(cls, direct: npt.ArrayLike, to_surface: npt.ArrayLike, from_surface: npt.ArrayLike, **fields: Any) -> Channels:
        """The channels of a surface whose elements only pass on what reaches them, from three links such as a ray tracer gives.

        ``direct`` is K x N x M, ``to_surface`` K x N x P and ``from_surface`` N x M x P; one antenna needs no axis M. Nothing is
        conjugated: ``cascade[k, n, m, p] = from_surface[n, m, p] * to_surface[k, n, p]``. ``fields`` are the other attributes.
        """
        given = {"direct": direct, "to_surface": to_surface, "from_surface": from_surface}
        straight, inward, outward = (numbers(name, link, "iufc").astype(complex) for name, link in given.items())
        if straight.ndim not in (2, 3) or not straight.size:
            raise BadInputError(f"direct must be K x N or K x N x M, but its shape is {straight.shape}")
        if inward.ndim != 3 or inward.shape[:2] != straight.shape[:2]:
            raise BadInputError(f"to_surface must be {_times(straight.shape[:2])} x P, but its shape is {inward.shape}")
        wanted = straight.shape[1:] + inward.shape[2:]
        if outward.shape != wanted:
            raise BadInputError(f"from_surface must be {_times(wanted)}, but its shape is {outward.shape}")
        return cls(straight, (inward if straight.ndim == 2 else inward[:, :, None]) * outward, **fields)

    @property
    def measurement(self) -> dict[str, Any]:
        """How a calibration was measured, and its quality, as its JSON file has them; empty for other channels."""
        return dict(json.loads(self._rest.get("measurement", "{}")))

    def predict(self, pattern: npt.ArrayLike) -> Complexes:
        """The channels, shaped like ``direct``, under P states, or under P phases in radians if the surface has no states."""
        setting = numbers("pattern", pattern).ravel()
        if setting.size != self.cascade.shape[-1]:
            raise BadInputError(f"the pattern sets {setting.size} elements, and the surface has {self.cascade.shape[-1]}")
        if self.states is None:
            return np.asarray(self.direct + self.cascade @ np.exp(1j * setting))
        if not np.isin(setting, np.arange(len(self.states))).all():
            raise BadInputError(f"the pattern's states must be whole numbers from 0 to {len(self.states) - 1}")
        reflections = np.reshape(self.states, (len(self.states), -1))[setting.astype(int)]
        on_subcarriers = reflections.T if self.cascade.ndim == 3 else reflections.T[:, None]
        return np.asarray(self.direct + (self.cascade * on_subcarriers).sum(axis=-1))

    def save(self, path: FilePath) -> None:
        """Writes .npz or .mat if the name ends so, and otherwise JSON. The bench need not be open."""
        with contextlib.closing(Pipe(self._executable)) as pipe:
            pipe.call("save", path=os.fspath(path), **channel_fields(self))


@dataclass(eq=False)
class Plan:
    """A setting of the surface, and the weights that go with it."""

    states: Optional[Wholes]  # P, for set_pattern; None for continuous phases
    phases: Reals  # P, in radians
    weights: Reals  # K
    objective_db: float  # the received noise is proportional to this
    lower_bound_db: Optional[float]  # no plan has a lower objective; None without bound=True
    combiner: Optional[Complexes] = None  # N x M; the server hears (combiner.conj() * h).sum(-1). None for one antenna


def load_channels(path: FilePath, *, executable: FilePath | None = None) -> Channels:
    """Reads a channel file or a calibration: JSON, .npz or .mat."""
    with contextlib.closing(Pipe(executable)) as pipe:
        return channels_from(pipe.call("load", path=os.fspath(path)), pipe)


def plan(channels: Channels | FilePath, *, executable: FilePath | None = None, **options: Any) -> Plan:
    """Chooses the surface's setting, any antennas' combiner and the nodes' weights, with no bench.

    The options are those of ``irsfl plan``: scheme, total, bits, method, bound, seed, starts and budget_s. In a loop,
    ``Bench.plan`` saves starting the tool.
    """
    with contextlib.closing(Pipe(executable or getattr(channels, "_executable", None))) as pipe:
        return plan_through(pipe, channels, options)


def plan_through(pipe: Pipe, channels: Channels | FilePath | None, options: dict[str, Any]) -> Plan:
    fields: dict[str, Any] = {}
    for name, value in options.items():
        if name not in _PLAN_OPTIONS:
            raise BadInputError(f"plan has no option {name!r}; it has {', '.join(_PLAN_OPTIONS)}")
        is_word = value is None or isinstance(value, str)
        fields["budgetS" if name == "budget_s" else name] = value if is_word else numbers(name, value)
    if isinstance(channels, Channels):
        fields.update(channel_fields(channels))
    elif channels is not None:
        fields.update(pipe.call("load", path=os.path.abspath(channels)))
    answer = pipe.call("plan", **fields)
    return Plan(
        answer.get("states"), answer["phases"], answer["weights"], answer["objectiveDb"], answer.get("lowerBoundDb"),
        answer.get("combiner"),
    )


def channels_from(answer: dict[str, Any], pipe: Pipe) -> Channels:
    arrays = {attribute: answer.pop(name, None) for attribute, name in _ARRAYS.items()}
    return Channels(**arrays, _rest=answer, _executable=pipe.program)


def channel_fields(channels: Channels) -> dict[str, Any]:
    fields = dict(channels._rest)
    for attribute, name in _ARRAYS.items():
        if getattr(channels, attribute) is not None:
            fields[name] = numbers(attribute, getattr(channels, attribute), "iufc")
    return fields


def _times(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
