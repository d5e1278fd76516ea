"""Your own algorithm or trainer on an over-the-air bench, through the ``irsfl`` tool.

    with irsfl.Bench("lab") as bench:
        bench.set_pattern(states)
        h = bench.sound()                       # nodes x subcarriers
        y = bench.transmit(cells)               # nodes x symbols x subcarriers in, their sum out
        mean = bench.aggregate(gradients).mean  # nodes x parameters in, parameters out
"""
from ._aggregator import Aggregator
from ._bench import Bench, Result
from ._channels import Channels, Plan, load_channels, plan
from ._tool import BadInputError, IrsflError

__all__ = ["Aggregator", "BadInputError", "Bench", "Channels", "IrsflError", "Plan", "Result", "load_channels", "plan"]
