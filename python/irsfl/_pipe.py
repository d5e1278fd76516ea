"""The client's side of irsfl-pipe/1."""
from __future__ import annotations

import contextlib
import json
import sys
import threading
import weakref
from queue import Empty, SimpleQueue
from typing import IO, Any

import numpy as np

from ._tool import BAD_INPUT, BadInputError, FilePath, IrsflError, Tool

FORMAT = "irsfl-pipe/1"
_CANCEL = [b'{"op": "cancel"}\n']
_PIPE_BYTES = 1 << 20
_SET_PIPE_SIZE = 1031  # fcntl.F_SETPIPE_SZ, which Python 3.9 does not name
_WAKE_S = 0.1  # an interrupt that is no signal to this thread, as on Windows, does not end a wait by itself


class Pipe:
    """Requests to ``irsfl pipe``, one at a time.

    Python raises KeyboardInterrupt in the main thread only. Two other threads write and read the messages, so that an
    interrupt never leaves half of one in a pipe.
    """

    def __init__(self, executable: FilePath | None) -> None:
        self._tool = Tool(executable, ["pipe"])
        self._turn = threading.Lock()
        self._to_send: SimpleQueue[Any] = SimpleQueue()
        # A pipe that is dropped or left open at exit still frees its devices and completes its folder.
        self._finish = weakref.finalize(self, _finish, self._tool, self._to_send)
        self.program = self._tool.program
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    @property
    def closed(self) -> bool:
        return self._tool.requests.closed

    def call(self, op: str, **fields: Any) -> dict[str, Any]:
        """The answer's fields. Arrays travel in binary, and None is left out. An interrupt cancels the request."""
        with self._turn:
            if self.closed:
                raise BadInputError("the bench is closed")
            parts = _encode({"op": op, **fields})
            try:
                answer = self._exchange(parts)
            except BaseException:
                # Once this is answered the transmitters are off. A second interrupt ends only the wait.
                self._exchange(_CANCEL)
                raise
            if isinstance(answer, Exception):
                exit_code = self._tool.finish()
                self.close()
                if not isinstance(answer, EOFError):
                    raise answer
                raise IrsflError(f"the tool has ended with exit code {exit_code}. {self._tool.last_note}", exit_code)
        if "error" in answer:
            raise (BadInputError if answer["exitCode"] == BAD_INPUT else IrsflError)(answer["error"], answer["exitCode"])
        return answer

    def close(self) -> None:
        """Ends the tool, and waits for it."""
        self._finish()

    def _start(self) -> None:
        if sys.platform == "linux":
            import fcntl
            with contextlib.suppress(OSError):
                fcntl.fcntl(self._tool.requests, _SET_PIPE_SIZE, _PIPE_BYTES)
                fcntl.fcntl(self._tool.answers, _SET_PIPE_SIZE, _PIPE_BYTES)
        try:
            spoken = _receive(self._tool.answers).get("format")
        except (EOFError, ValueError, AttributeError):
            spoken = None
        if spoken != FORMAT:
            raise IrsflError(f"{self.program} does not speak {FORMAT}; install the tool of this module's version.", BAD_INPUT)
        awaited: SimpleQueue[Any] = SimpleQueue()
        self._receiver = threading.Thread(target=_receive_all, args=(self._tool.answers, awaited), daemon=True)
        threading.Thread(target=_send_all, args=(self._tool.requests, self._to_send, awaited), daemon=True).start()
        self._receiver.start()

    def _exchange(self, parts: list[Any]) -> dict[str, Any] | Exception:
        reply: SimpleQueue[dict[str, Any] | Exception] = SimpleQueue()
        self._to_send.put((parts, reply))
        # A forked child has no receiver.
        while self._receiver.is_alive():
            with contextlib.suppress(Empty):
                return reply.get(timeout=_WAKE_S)
        return EOFError()


def _finish(tool: Tool, to_send: SimpleQueue[Any]) -> None:
    to_send.put(None)
    tool.finish()


def _send_all(requests: IO[bytes], to_send: SimpleQueue[Any], awaited: SimpleQueue[Any]) -> None:
    while (request := to_send.get()) is not None:
        parts, reply = request
        awaited.put(reply)
        # That the tool has ended shows in its answers.
        with contextlib.suppress(OSError, ValueError):
            requests.writelines(parts)
            requests.flush()
        del request, parts  # the caller's arrays
    awaited.put(None)


def _receive_all(answers: IO[bytes], awaited: SimpleQueue[Any]) -> None:
    failure = None
    while (reply := awaited.get()) is not None:
        try:
            reply.put(failure or _receive(answers))
        except Exception as cause:
            # The next answer cannot be found any more.
            failure = cause
            reply.put(failure)


def _receive(answers: IO[bytes]) -> dict[str, Any]:
    line = answers.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    answer: dict[str, Any] = json.loads(line)
    for name, value in answer.items():
        if isinstance(value, dict):
            array = np.empty(value["shape"], "<" + value["type"])
            if answers.readinto(array.reshape(-1).view(np.uint8)) < array.nbytes:  # type: ignore[attr-defined]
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
