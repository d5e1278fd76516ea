"""A bench for an algorithm of your own."""
from __future__ import annotations

import contextlib
import functools
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any, Callable, Literal, Mapping, Optional, overload

import numpy as np
import numpy.typing as npt

from . import _cells
from ._channels import Channels, Complexes, Plan, Reals, Wholes, channels_from, plan_through
from ._pipe import Pipe
from ._tool import BAD_INPUT, BadInputError, FilePath, IrsflError, numbers, overrides, without_torch

# Other objects print their addresses, which would give each seed's run another name.
_PRINTABLE = (int, float, complex, str, tuple, list, np.generic, np.ndarray)


@dataclass(eq=False)
class Result:
    """What one round delivered."""

    mean: npt.NDArray[np.floating[Any]]  # float32 for float32 gradients, and otherwise float64
    shares: Reals  # each node's share of the intended mean
    nmse_db: float  # against that mean
    predicted_nmse_db: float  # by the paper's formula, from the noise alone
    passes: float  # how often the gradient's length was sent
    air_time_s: float  # the bursts alone
    recoveries: list[str]  # the faults that were retried since the last result
    added_noise_db: Optional[float]  # aggregation.added_noise_db, which these figures include
    clock_time_s: float = np.nan  # on the receiver's clock, from the round's start to its last sample: the waits too


class Bench:
    """A bench that stays open until ``close`` or the end of a ``with`` block.

    ``bench`` is "lab", "free", "desk", "plutos", "paper" or a TOML file, and ``settings`` overrides its keys. ``out`` names a
    new run folder, ``calibration`` a stored calibration, and ``record`` saves every received burst. ``executable`` defaults to
    the environment's IRSFL, or else to ``irsfl`` on the PATH. The radios are opened by the first call that needs them.
    ``scheme_name`` is what reports and ``irsfl compare`` call a scheme of your own.

    A bad argument raises ``BadInputError`` and a device fault ``IrsflError``. The bench stays usable after both, and after
    an interrupt, which cancels the call.
    """

    def __init__(
        self,
        bench: FilePath = "lab",
        *,
        settings: Mapping[str, object] | None = None,
        seed: int | None = None,
        out: FilePath | None = None,
        calibration: FilePath | None = None,
        record: bool = False,
        executable: FilePath | None = None,
        scheme_name: str | None = None,
    ) -> None:
        self._pipe, opened = open_bench(bench, settings, seed, out, calibration, record, executable, scheme_name=scheme_name)
        self.node_count: int = opened["nodeCount"]
        self.subcarrier_count: int = opened["subcarrierCount"]
        self.antenna_count: int = opened.get("antennaCount", 1)
        self.rows: int = opened["rows"]
        self.columns: int = opened["columns"]
        self.element_count = self.rows * self.columns
        self.state_count: int = opened["stateCount"]
        self.simulated: bool = opened["simulated"]
        self.added_noise_db: float | None = opened.get("addedNoiseDb")  # what the server adds to sums and means
        self.folder = Path(opened["folder"])
        self.noise_power = float("nan")  # in one received cell, at the last sounding
        self.sample_counts: Reals | None = None  # during ``train``: each node's in this round, 0 if it is not drawn

    def set_pattern(self, states: npt.ArrayLike | None) -> None:
        """Sets the surface: P whole numbers from the top left, row by row, or rows x columns of them.

        Without a surface a plan's states are None, and there is nothing to set.
        """
        if states is not None:
            self._pipe.call("setPattern", pattern=numbers("the pattern", states))
        elif self.element_count:
            raise BadInputError(f"the pattern must be {self.element_count} states, not None")

    def get_pattern(self) -> Wholes:
        """The pattern that was last set or planned, or else the one that the board holds."""
        return np.asarray(self._pipe.call("getPattern")["pattern"])

    def sound(self) -> Complexes:
        """The K x N channels that cells now meet, or K x N x M for several antennas.

        Tracking has taken out each node's common phase and delay.
        """
        answer = self._pipe.call("sound")
        self.noise_power = answer["noisePower"]
        return np.asarray(answer["h"])

    @overload
    def transmit(self, cells: npt.ArrayLike, *, return_gains: Literal[False] = False) -> Complexes: ...

    @overload
    def transmit(self, cells: npt.ArrayLike, *, return_gains: Literal[True]) -> tuple[Complexes, Complexes]: ...

    def transmit(self, cells: npt.ArrayLike, *, return_gains: bool = False) -> Complexes | tuple[Complexes, Complexes]:
        """Sends K x S x N cells, each node's at a mean power of at most 1, and gives their raw S x N sum.

        That is ``(gains * h[:, None] * cells).sum(0)`` and noise. The K x S x N gains are what tracking left of each node's
        phase and delay: near 1 on a shared clock. With ``return_gains`` they are returned too. Several antennas give
        S x N x M, uncombined, and the gains are the same at all of them.
        """
        answer = self._pipe.call("transmit", cells=numbers("the cells", cells, "biufc"), gains=bool(return_gains))
        self.noise_power = answer["noisePower"]
        return (answer["y"], answer["gains"]) if return_gains else np.asarray(answer["y"])

    def calibrate(self) -> Channels:
        """Measures each transmitter's path through each element, and puts the pattern back. Later rounds plan from this."""
        return channels_from(self._pipe.call("calibrate"), self._pipe)

    def plan(self, channels: Channels | FilePath | None = None, **options: Any) -> Plan:
        """As ``irsfl.plan``; by default for the bench's calibration, which is made if there is none. It sets nothing."""
        return plan_through(self._pipe, channels, options)

    def aggregate(
        self,
        gradients: npt.ArrayLike,
        sample_counts: npt.ArrayLike | None = None,
        shares: npt.ArrayLike | None = None,
        pattern: npt.ArrayLike | None = None,
    ) -> Result:
        """One round on nodes x parameters. ``shares``, which sum to 1, replace the scheme, and ``pattern`` the planner.

        A sample count of 0 leaves a node out. During ``train``, the counts are by default those of its round.
        """
        rows = numbers("the gradients", gradients)
        answer = self._pipe.call(
            "aggregate",
            gradients=rows,
            sampleCounts=None if sample_counts is None else numbers("the sample counts", sample_counts),
            shares=None if shares is None else numbers("the shares", shares),
            pattern=None if pattern is None else numbers("the pattern", pattern),
        )
        mean = answer["mean"].astype(np.float32) if rows.dtype == np.float32 else answer["mean"]
        return Result(
            mean, answer["shares"], answer["nmseDb"], answer["predictedNmseDb"], answer["passes"], answer["airTimeS"],
            answer["recoveries"], answer.get("addedNoiseDb"), answer.get("clockTimeS", np.nan),
        )

    def train(
        self,
        function: Callable[[Reals], npt.ArrayLike] | None = None,
        data: FilePath | None = None,
        rounds: int | None = None,
    ) -> Reals:
        """Runs the built-in trainer, and gives the accuracy after each round. The run folder gets all that ``irsfl run`` reports.

        ``function(gradients)`` gets nodes x parameters, and returns the mean to step by. Without one, the bench's own scheme
        aggregates. ``data`` is as for ``irsfl run --data``, and ``rounds`` replaces ``training.rounds``.
        """
        if not (function is None or callable(function)):
            raise BadInputError(f"train takes a function of the gradients, not {type(function).__name__}")
        answer = self._pipe.call(
            "train",
            data=None if data is None else os.fspath(data),
            rounds=None if rounds is None else numbers("rounds", rounds),
            schemeName=None if function is None else _name_of(function),
        )
        accuracies = []
        try:
            while "gradients" in answer:
                gradients, self.sample_counts = answer["gradients"], answer["sampleCounts"]
                mean = self.aggregate(gradients).mean if function is None else function(gradients)
                answer = self._pipe.call("step", mean=_checked_mean(mean, gradients.shape[1]))
                accuracies.append(answer["accuracy"])
        except BaseException as error:
            with contextlib.suppress(IrsflError):
                self._pipe.call("stopTraining", cause=f"{type(error).__name__}: {error}".rstrip(": "))
            raise
        finally:
            self.sample_counts = None
        return np.array(accuracies)

    def log(self, **figures: float) -> None:
        """Adds figures to the last round, such as ``accuracy=0.9, loss=0.3``; during ``train``, to the round in hand.

        If there was a ``transmit`` since the last round, the calls since then first become a round of their own.
        """
        values = [numbers(name, without_torch(value)) for name, value in figures.items()]
        if wrong := [name for name, value in zip(figures, values) if value.size != 1]:
            raise BadInputError(f"{wrong[0]} must be one number")
        self._pipe.call("log", names=list(figures) or None, values=np.array([value.item() for value in values], float))

    def pack(self, values: npt.ArrayLike) -> Complexes:
        """Real values as cells, two in each: K x D values give K x S x N cells, and D values S x N.

        All nodes' values are scrambled alike, so the sum of their cells unpacks to the sum of their values.
        """
        return _cells.pack(values, self.subcarrier_count)

    def unpack(self, cells: npt.ArrayLike, length: int) -> Reals:
        """The ``length`` values that ``pack`` put in S x N cells."""
        return _cells.unpack(cells, length, self.subcarrier_count)

    def power_scale(self, cells: npt.ArrayLike) -> float:
        """The factor for K x S x N cells that brings the loudest node to its power limit."""
        return _cells.power_scale(cells)

    def close(self) -> None:
        """Closes the devices, and waits until the run folder is complete."""
        close_bench(self._pipe)

    def __enter__(self) -> Bench:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # A failure to close must not hide the error that ended the block.
        with contextlib.suppress(IrsflError) if error_type else contextlib.nullcontext():
            self.close()


def open_bench(
    bench: FilePath,
    settings: Mapping[str, object] | None,
    seed: int | None,
    out: FilePath | None,
    calibration: FilePath | None,
    record: bool,
    executable: FilePath | None,
    deferred: bool = False,
    scheme_name: str | None = None,
) -> tuple[Pipe, dict[str, Any]]:
    """Starts the tool, and gives its answer to ``open``."""
    request = {
        "bench": os.fspath(bench),
        "settings": overrides(settings) + ([] if seed is None else [f"seed={seed}"]),
        "out": None if out is None else os.fspath(out),
        "calibration": None if calibration is None else os.fspath(calibration),
        "record": bool(record),
        "deferred": deferred or None,
        "schemeName": scheme_name,
    }
    pipe = Pipe(executable)
    try:
        return pipe, pipe.call("open", **request)
    except BaseException as error:
        pipe.close()
        if "open takes no field" in str(error):
            raise IrsflError(f"{pipe.program} is older than this module; upgrade the tool.", BAD_INPUT) from None
        raise


def close_bench(pipe: Pipe) -> None:
    with contextlib.closing(pipe):
        if not pipe.closed:
            pipe.call("close")


def _name_of(function: object) -> str:
    if isinstance(function, functools.partial):
        # Its arguments are what tells one experiment from the next.
        given = [*(("", value) for value in function.args), *((f"{key}=", value) for key, value in function.keywords.items())]
        shown = ", ".join(key + str(value) for key, value in given if isinstance(value, _PRINTABLE))
        name = _name_of(function.func) + (f"({shown})" if shown else "")
    else:
        name = getattr(function, "__name__", type(function).__name__)
        if name == "<lambda>" and isinstance(function, FunctionType):
            name = f"lambda in line {function.__code__.co_firstlineno}"
    name = " ".join(name.split())
    return name if len(name) <= 64 else f"{name[:54]}~{zlib.crc32(name.encode()):08x}"


def _checked_mean(returned: object, length: int) -> npt.NDArray[Any]:
    wanted = f"the function must return the mean, {length} numbers"
    if returned is None or isinstance(returned, Result):
        raise BadInputError(f"{wanted}, not {'None' if returned is None else 'a Result; return its .mean'}")
    mean = numbers("the mean that the function returns", without_torch(returned))
    if mean.shape != (length,):
        raise BadInputError(f"{wanted}, not an array of shape {mean.shape}")
    return mean
