"""The irsfl tool as a child process."""
from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import threading
import weakref
from typing import IO, Any, Mapping, Union

import numpy as np
import numpy.typing as npt

FilePath = Union[str, "os.PathLike[str]"]

BAD_INPUT = 2
MOST_VALUES = 1 << 28


class IrsflError(RuntimeError):
    """A call failed, and the transmitters are off. ``exit_code`` is 2 for bad input and 3 for a device fault."""

    def __init__(self, message: str, exit_code: int) -> None:
        super().__init__(message)
        self.exit_code = exit_code

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.exit_code)


class BadInputError(IrsflError, ValueError):
    """An argument, a setting or a file cannot be used."""

    def __init__(self, message: str, exit_code: int = BAD_INPUT) -> None:
        super().__init__(message, exit_code)


def numbers(name: str, given: npt.ArrayLike, kinds: str = "biuf") -> npt.NDArray[Any]:
    """The argument as an array of one of these NumPy kinds."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as cause:
        raise BadInputError(f"{name} cannot be made an array: {cause}") from None
    if array.dtype.kind not in kinds:
        raise BadInputError(f"{name} must hold {'numbers' if 'c' in kinds else 'real numbers'}, not {array.dtype}")
    if array.size > MOST_VALUES:
        raise BadInputError(f"{name} has {array.size} values, and the limit is 2^28")
    return array


def without_torch(given: Any) -> Any:
    """A tensor as an array. NumPy takes none that needs a gradient or is on a GPU, and has no bfloat16."""
    if not hasattr(given, "detach"):
        return given
    tensor = given.detach().cpu()
    tensor = tensor.to_dense() if tensor.is_sparse else tensor
    return (tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor).numpy()


def overrides(settings: Mapping[str, object] | None) -> list[str]:
    """Settings as the tool's KEY=VALUE."""
    def text(value: object) -> str:
        return str(value) if isinstance(value, (str, os.PathLike)) else json.dumps(np.asarray(value).tolist(), default=str)

    return [f"{key}={text(value)}" for key, value in (settings or {}).items()]


class Tool:
    """A running tool, whose notes go to ``sys.stderr``. It ends when its stdin does, and so when Python does."""

    def __init__(self, executable: FilePath | None, arguments: list[str]) -> None:
        self.program = os.fspath(executable or os.environ.get("IRSFL") or "irsfl")
        pipe = subprocess.PIPE
        try:
            # A terminal and Jupyter interrupt Python's whole process group, so the tool gets one of its own.
            self.process = subprocess.Popen(
                [self.program, *arguments], stdin=pipe, stdout=pipe, stderr=pipe,
                start_new_session=True, creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as cause:
            raise BadInputError(f"{self.program} cannot be started ({cause.strerror}); install it, or set IRSFL.") from None
        assert self.process.stdin and self.process.stdout and self.process.stderr
        self.requests: IO[bytes] = self.process.stdin
        self.answers: IO[bytes] = self.process.stdout
        self._notes = _Notes(self.process.stderr)
        self._notes.start()
        _running.add(self)

    @property
    def last_note(self) -> str:
        return self._notes.last

    def finish(self) -> int:
        """Closes the pipes, waits for the tool, and gives its exit code."""
        with contextlib.suppress(OSError):
            self.requests.close()
        self.answers.close()
        self._notes.join()
        return self.process.wait()


class _Notes(threading.Thread):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self._stream = stream
        self.last = ""

    def run(self) -> None:
        with self._stream:
            for line in self._stream:
                self.last = line.decode(errors="replace").strip()
                print(self.last, file=sys.stderr)


def _let_go_in_child() -> None:
    # A forked worker, such as a DataLoader's, would otherwise hold the tool's stdin open after its parent has died.
    for tool in _running:
        if not tool.requests.closed:
            with open(os.devnull, "r+b") as nowhere:
                os.dup2(nowhere.fileno(), tool.requests.fileno(), inheritable=False)
                os.dup2(nowhere.fileno(), tool.answers.fileno(), inheritable=False)


_running: weakref.WeakSet[Tool] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
