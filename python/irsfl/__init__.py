"""Your own algorithm or trainer on an over-the-air bench, through the ``irsfl`` tool.

    with irsfl.Bench("lab") as bench:
        bench.set_pattern(states)
        h = bench.sound()                       # nodes x subcarriers
        y = bench.transmit(cells)               # nodes x symbols x subcarriers in, their sum out
        mean = bench.aggregate(gradients).mean  # nodes x parameters in, parameters out
"""
import importlib
from types import ModuleType

from ._aggregator import Aggregator
from ._bench import Bench, Result
from ._channels import Channels, Plan, load_channels, plan
from ._node import Node
from ._tool import BadInputError, IrsflError

__all__ = ["Aggregator", "BadInputError", "Bench", "Channels", "IrsflError", "Node", "Plan", "Result", "load_channels", "plan"]


def __getattr__(name: str) -> ModuleType:
    # PyTorch is loaded only for those who use it.
    if name == "torch":
        return importlib.import_module(".torch", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
