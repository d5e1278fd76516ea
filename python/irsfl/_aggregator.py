"""A stream of rounds."""
from __future__ import annotations

from typing import Any, Mapping

import numpy as np
import numpy.typing as npt

from ._bench import close_bench, open_bench
from ._tool import BAD_INPUT, BadInputError, FilePath, IrsflError, numbers


class Aggregator:
    """A bench that stays open and calibrated until ``close`` or the end of a ``with`` block. A failed round ends it too.

    The arguments are those of ``Bench``. A simulated bench takes its number of nodes from the first gradients. An
    interrupt cancels the round, and leaves the bench open.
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
        self._pipe, _ = open_bench(bench, settings, seed, out, calibration, record, executable, deferred=True)
        self._array_count = 0

    def aggregate(self, gradients: npt.ArrayLike, sample_counts: npt.ArrayLike | None = None) -> npt.NDArray[np.floating[Any]]:
        """One round: the mean of the rows, weighted by their sample counts, as the air delivers it.

        float32 gives float32, and anything else float64. An argument of the wrong shape or type raises ``ValueError``.
        """
        if self._pipe.closed:
            raise ValueError("the aggregator is closed")
        given = np.asarray(gradients)
        if given.ndim != 2 or given.size == 0 or given.dtype.kind not in "fiu":
            raise ValueError(f"gradients must be real numbers, nodes x parameters, not {given.dtype} of shape {given.shape}")
        counts = np.ones(len(given)) if sample_counts is None else numbers("sample_counts", sample_counts).astype(np.float64)
        if counts.shape != (len(given),) or not (np.isfinite(counts) & (counts >= 0)).all() or not counts.any():
            raise BadInputError(f"sample_counts must be {len(given)} numbers, each 0 or more and not all 0, not {counts}")
        self._array_count += 1
        try:
            mean = self._pipe.call("aggregate", gradients=given, sampleCounts=counts)["mean"]
        except IrsflError as error:
            self._pipe.close()
            # The first call also opens the bench, so its array may not be to blame.
            place = f"array {self._array_count}: " if error.exit_code == BAD_INPUT and self._array_count > 1 else ""
            raise IrsflError(f"{place}{error}", error.exit_code) from None
        return np.asarray(mean, np.float32 if given.dtype == np.float32 else np.float64)

    def close(self) -> None:
        """Ends the stream, and waits until the run folder is complete."""
        close_bench(self._pipe)

    def __enter__(self) -> Aggregator:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._pipe.close()
