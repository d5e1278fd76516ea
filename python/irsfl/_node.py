"""One node of a run that ``irsfl serve`` leads."""
from __future__ import annotations

import os
from typing import Any

import numpy as np
import numpy.typing as npt

from ._channels import Reals
from ._pipe import Pipe
from ._tool import BAD_INPUT, BadInputError, FilePath, IrsflError, numbers, without_torch


class Node:
    """A node with its own radio, until ``close`` or the end of a ``with`` block.

    ``join_file`` is what the server wrote, and ``index`` counts from 0. ``bench`` is the node's own bench file, with its radio
    and its limits; only a simulated bench needs none. ``share_gradients`` consents to ``serve --score``. A server that is not
    there yet is tried for ``wait_s``.

    A refusal or a bad argument raises ``BadInputError``, and a lost server or radio ``IrsflError``. After either, and after an
    interrupt, the node has left and its transmitter is off. A new ``Node`` joins again.
    """

    def __init__(
        self,
        join_file: FilePath,
        index: int,
        bench: FilePath | None = None,
        *,
        share_gradients: bool = False,
        wait_s: float | None = None,
        executable: FilePath | None = None,
    ) -> None:
        request = {
            "joinFile": os.fspath(join_file),
            "index": numbers("the index", index),
            "bench": None if bench is None else os.fspath(bench),
            "shareGradients": bool(share_gradients),
            "waitS": None if wait_s is None else numbers("wait_s", wait_s),
        }
        self._pipe = Pipe(executable)
        try:
            joined = self._pipe.call("join", **request)
        except BaseException as error:
            self.close()
            if "no operation 'join'" in str(error):
                raise IrsflError(f"{self._pipe.program} is older than this module; upgrade the tool.", BAD_INPUT) from None
            raise
        self.index = int(index)
        self.node_count: int = joined["nodeCount"]
        self.rounds_done: int = joined["roundsDone"]  # the run's, with those before this node joined

    def aggregate(self, gradient: Any, sample_count: float | None = None) -> npt.NDArray[np.floating[Any]]:
        """Sends an array or a tensor over the air in the next round, and gives that round's weighted mean in the same shape.

        The mean is float64, or float32 for a gradient of no more precision. The node's fair share is proportional to
        ``sample_count``, which either all nodes give, or none. With 0 the node sends nothing, and still gets the mean.
        """
        try:
            values = numbers("the gradient", without_torch(gradient))
            count = None if sample_count is None else numbers("the sample count", without_torch(sample_count))
            answer = self._call("send", gradient=values.reshape(-1), sampleCount=count)
        except BaseException:
            # The other nodes need not wait for this one.
            self.close()
            raise
        self.rounds_done = answer["roundsDone"]
        is_single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
        return np.asarray(answer["mean"], np.float32 if is_single else np.float64).reshape(values.shape)

    def sum_of_means(self) -> Reals:
        """Of all the run's rounds so far, flat; empty before the first. A node that joins late catches up by it."""
        return np.asarray(self._call("sumOfMeans")["sum"])

    def close(self) -> None:
        """Leaves the run, and closes the radio."""
        self._pipe.close()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, op: str, **fields: Any) -> dict[str, Any]:
        if self._pipe.closed:
            raise BadInputError(f"node {self.index} has left its run; a new Node joins again")
        return self._pipe.call(op, **fields)
