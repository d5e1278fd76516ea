"""Over-the-air aggregation for your own trainer, through ``irsfl aggregate --stream``.

    with irsfl.Aggregator("lab") as air:
        mean = air.aggregate(gradients)  # nodes x parameters in, parameters out
"""
from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import threading
from typing import IO, Any, Mapping

import numpy as np
import numpy.typing as npt

__all__ = ["Aggregator", "IrsflError"]

_BAD_INPUT = 2
_NPY_PREFIX_BYTES = 10


class IrsflError(RuntimeError):
    """The tool has ended, with its transmitters off. ``exit_code`` is 2 for bad input and 3 for a device fault."""

    def __init__(self, message: str, exit_code: int) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class Aggregator:
    """A bench that stays open and calibrated until ``close`` or the end of a ``with`` block.

    ``bench`` is "lab", "paper" or a TOML file, and ``settings`` overrides its keys. ``out`` names a new run folder.
    ``executable`` defaults to the environment's IRSFL, or else to ``irsfl`` on the PATH.
    """

    def __init__(
        self,
        bench: str | os.PathLike[str] = "lab",
        *,
        settings: Mapping[str, object] | None = None,
        seed: int | None = None,
        out: str | os.PathLike[str] | None = None,
        calibration: str | os.PathLike[str] | None = None,
        record: bool = False,
        executable: str | os.PathLike[str] | None = None,
    ) -> None:
        program = os.fspath(executable or os.environ.get("IRSFL") or "irsfl")
        command = [program, "aggregate", "--stream", "--bench", os.fspath(bench), *(["--record"] if record else [])]
        for key, value in (settings or {}).items():
            text = str(value) if isinstance(value, (str, os.PathLike)) else json.dumps(np.asarray(value).tolist())
            command += ["--set", f"{key}={text}"]
        for option, given in (("--seed", seed), ("--out", out), ("--calibration", calibration)):
            command += [] if given is None else [option, str(given)]
        try:
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        except OSError as cause:
            raise IrsflError(f"{program} cannot be started ({cause.strerror}); install it, or set IRSFL.", _BAD_INPUT) from None
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self._requests: IO[bytes] = self._process.stdin
        self._answers: IO[bytes] = self._process.stdout
        self._last_note = ""
        self._relay = threading.Thread(target=self._relay_notes, args=(self._process.stderr,), daemon=True)
        self._relay.start()

    def aggregate(self, gradients: npt.ArrayLike) -> npt.NDArray[np.floating[Any]]:
        """One round: the mean of the rows, as the air delivers it. float32 gives float32, and anything else float64."""
        if self._requests.closed:
            raise ValueError("the aggregator is closed")
        given = np.asarray(gradients)
        if given.ndim != 2 or given.size == 0 or given.dtype.kind not in "fiu":
            raise ValueError(f"gradients must be real numbers, nodes x parameters, not {given.dtype} of shape {given.shape}")
        rows = np.ascontiguousarray(given, dtype=np.float32 if given.dtype == np.float32 else np.float64)
        mean = np.empty(rows.shape[1], dtype=rows.dtype)
        try:
            if self._exchange(rows, mean):
                return mean
        except BaseException:
            # Half a round is in the pipes, so no later one could be trusted. The tool stops its transmitters on this signal.
            self._process.terminate()
            self._finish()
            raise
        exit_code = self._finish()
        raise IrsflError(self._last_note, exit_code)

    def close(self) -> None:
        """Ends the stream, and waits until the run folder is complete."""
        if not self._requests.closed and (exit_code := self._finish()) != 0:
            raise IrsflError(self._last_note, exit_code)

    def __enter__(self) -> Aggregator:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._finish()

    def _exchange(self, rows: npt.NDArray[Any], mean: npt.NDArray[Any]) -> bool:
        # numpy.save and numpy.load want to seek, which a pipe cannot.
        header = f"{dict(descr=rows.dtype.str, fortran_order=False, shape=rows.shape)}\n".encode()
        try:
            self._requests.write(b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header)
            self._requests.write(rows.data)
            self._requests.flush()
        except OSError:
            return False
        self._answers.read(int.from_bytes(self._answers.read(_NPY_PREFIX_BYTES)[-2:], "little"))
        values = self._answers.read(mean.nbytes)
        if len(values) < mean.nbytes:
            return False
        mean[:] = np.frombuffer(values, dtype=mean.dtype)
        return True

    def _finish(self) -> int:
        with contextlib.suppress(OSError):
            self._requests.close()
        self._answers.close()
        self._relay.join()
        return self._process.wait()

    def _relay_notes(self, notes: IO[bytes]) -> None:
        with notes:
            for line in notes:
                self._last_note = line.decode(errors="replace").strip()
                print(self._last_note, file=sys.stderr)
