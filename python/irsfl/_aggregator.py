"""A stream of rounds, through ``irsfl aggregate --stream``."""
from __future__ import annotations

import os
from typing import Any, Mapping

import numpy as np
import numpy.typing as npt

from ._tool import BadInputError, FilePath, IrsflError, Tool, numbers, overrides

_NPY_PREFIX_BYTES = 10


class Aggregator:
    """A bench that stays open and calibrated until ``close`` or the end of a ``with`` block. A failed round ends it too.

    The arguments are those of ``Bench``. A simulated bench takes its number of nodes from the first gradients.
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
    ) -> None:
        arguments = ["aggregate", "--stream", "--counts-follow", "--bench", os.fspath(bench), *(["--record"] if record else [])]
        for override in overrides(settings):
            arguments += ["--set", override]
        for option, given in (("--seed", seed), ("--out", out), ("--calibration", calibration)):
            arguments += [] if given is None else [option, str(given)]
        self._tool = Tool(executable, arguments)

    def aggregate(self, gradients: npt.ArrayLike, sample_counts: npt.ArrayLike | None = None) -> npt.NDArray[np.floating[Any]]:
        """One round: the mean of the rows, weighted by their sample counts, as the air delivers it.

        float32 gives float32, and anything else float64. An argument of the wrong shape or type raises ``ValueError``.
        """
        if self._tool.requests.closed:
            raise ValueError("the aggregator is closed")
        given = np.asarray(gradients)
        if given.ndim != 2 or given.size == 0 or given.dtype.kind not in "fiu":
            raise ValueError(f"gradients must be real numbers, nodes x parameters, not {given.dtype} of shape {given.shape}")
        counts = np.ones(len(given)) if sample_counts is None else numbers("sample_counts", sample_counts).astype(np.float64)
        if counts.shape != (len(given),) or not (np.isfinite(counts) & (counts > 0)).all():
            raise BadInputError(f"sample_counts must be {len(given)} numbers above 0, one for each node, not {counts}")
        rows = np.ascontiguousarray(given, dtype=np.float32 if given.dtype == np.float32 else np.float64)
        mean = np.empty(rows.shape[1], dtype=rows.dtype)
        try:
            if self._exchange(rows, counts, mean):
                return mean
        except BaseException:
            # Half a round is in the pipes, so no later one could be trusted. The tool stops its transmitters on this signal.
            self._tool.process.terminate()
            self._tool.finish()
            raise
        exit_code = self._tool.finish()
        raise IrsflError(self._tool.last_note, exit_code)

    def close(self) -> None:
        """Ends the stream, and waits until the run folder is complete."""
        if not self._tool.requests.closed and (exit_code := self._tool.finish()) != 0:
            raise IrsflError(self._tool.last_note, exit_code)

    def __enter__(self) -> Aggregator:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._tool.finish()

    def _exchange(self, rows: npt.NDArray[Any], counts: npt.NDArray[Any], mean: npt.NDArray[Any]) -> bool:
        requests, answers = self._tool.requests, self._tool.answers
        try:
            # numpy.save and numpy.load want to seek, which a pipe cannot.
            for array in (rows, counts):
                header = f"{dict(descr=array.dtype.str, fortran_order=False, shape=array.shape)}\n".encode()
                requests.write(b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header)
                requests.write(array.data)
            requests.flush()
        except OSError:
            return False
        answers.read(int.from_bytes(answers.read(_NPY_PREFIX_BYTES)[-2:], "little"))
        values = answers.read(mean.nbytes)
        if len(values) < mean.nbytes:
            return False
        mean[:] = np.frombuffer(values, dtype=mean.dtype)
        return True
