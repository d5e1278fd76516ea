"""The client's side of irsfl-pipe/1."""
from __future__ import annotations

import contextlib
import json
import sys
import threading
from typing import Any

import numpy as np

from ._tool import BAD_INPUT, BadInputError, FilePath, IrsflError, Tool

FORMAT = "irsfl-pipe/1"
_PIPE_BYTES = 1 << 20
_SET_PIPE_SIZE = 1031  # fcntl.F_SETPIPE_SZ, which Python 3.9 does not name


class Pipe:
    """Requests to ``irsfl pipe``, one at a time."""

    def __init__(self, executable: FilePath | None) -> None:
        # In a session of its own, the tool outlives a Ctrl-C at Python's prompt.
        self._tool = Tool(executable, ["pipe"], own_session=True)
        self._turn = threading.Lock()
        self.program = self._tool.program
        if sys.platform == "linux":
            import fcntl
            with contextlib.suppress(OSError):
                fcntl.fcntl(self._tool.requests, _SET_PIPE_SIZE, _PIPE_BYTES)
                fcntl.fcntl(self._tool.answers, _SET_PIPE_SIZE, _PIPE_BYTES)
        try:
            spoken = self._receive().get("format")
        except (EOFError, ValueError, AttributeError):
            spoken = None
        if spoken != FORMAT:
            self._tool.finish()
            raise IrsflError(f"{self.program} does not speak {FORMAT}; install the tool of this module's version.", BAD_INPUT)

    @property
    def closed(self) -> bool:
        return self._tool.requests.closed

    def call(self, op: str, **fields: Any) -> dict[str, Any]:
        """The answer's fields. Arrays travel in binary, and None is left out."""
        with self._turn:
            if self.closed:
                raise BadInputError("the bench is closed")
            parts = _encode({"op": op, **fields})
            try:
                for part in parts:
                    self._tool.requests.write(part)
                self._tool.requests.flush()
                answer = self._receive()
            except (BrokenPipeError, EOFError):
                exit_code = self._tool.finish()
                raise IrsflError(f"the tool has ended with exit code {exit_code}. {self._tool.last_note}", exit_code) from None
            except BaseException:
                # Half a call is in the pipes, so no later one could be trusted. The end of stdin stops the transmitters.
                self._tool.finish()
                raise
        if "error" in answer:
            raise (BadInputError if answer["exitCode"] == BAD_INPUT else IrsflError)(answer["error"], answer["exitCode"])
        return answer

    def close(self) -> None:
        self._tool.finish()

    def _receive(self) -> dict[str, Any]:
        line = self._tool.answers.readline()
        if not line.endswith(b"\n"):
            raise EOFError
        answer: dict[str, Any] = json.loads(line)
        for name, value in answer.items():
            if isinstance(value, dict):
                array = np.empty(value["shape"], "<" + value["type"])
                if self._tool.answers.readinto(array.reshape(-1).view(np.uint8)) < array.nbytes:  # type: ignore[attr-defined]
                    raise EOFError
                answer[name] = array if array.ndim else array.item()
        return answer


def _encode(fields: dict[str, Any]) -> list[Any]:
    line: dict[str, Any] = {}
    arrays = []
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            code = "c16" if value.dtype.kind == "c" else "f4" if value.dtype == np.float32 else "f8"
            line[name] = {"type": code, "shape": value.shape}
            arrays.append(np.ascontiguousarray(value, "<" + code).reshape(-1).view(np.uint8).data)
        elif value is not None:
            line[name] = value
    try:
        return [json.dumps(line, allow_nan=False, ensure_ascii=False).encode() + b"\n", *arrays]
    except (TypeError, ValueError) as cause:
        raise BadInputError(f"an argument of {fields['op']} cannot be sent: {cause}") from None
