"""Trains the CNN of train_cnn.py under DistributedDataParallel, with the air as its all-reduce. Each rank is a node.

    irsfl serve free --set nodes.count=4 --join join.json &
    torchrun --nproc_per_node 4 examples/train_ddp.py DATA_FOLDER --join join.json [--bench OWN.toml] [--rounds 200]

Without --join, gloo's own all-reduce is used, for comparison.
"""
from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

import torch
from torch import distributed, nn

import irsfl.torch
from train_cnn import BATCH, load, small_cnn


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a small CNN through the air, with one process for each node.")
    parser.add_argument("data", type=Path, help="a folder of gzipped MNIST-format files, as 'irsfl data get' prints it")
    parser.add_argument("--join", help="the server's join file")
    parser.add_argument("--bench", help="this node's own bench file, if its radio is real")
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    # Gloo still carries the first model to all ranks.
    distributed.init_process_group("gloo")
    rank = distributed.get_rank()
    torch.manual_seed(options.seed)
    images, labels = load(options.data, "train")
    shard = labels.argsort(stable=True).tensor_split(distributed.get_world_size())[rank]
    model = nn.parallel.DistributedDataParallel(small_cnn())
    optimiser = torch.optim.SGD(model.parameters(), lr=0.05, momentum=0.9)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, options.rounds)

    with contextlib.ExitStack() as stack:
        if options.join:
            node = stack.enter_context(irsfl.Node(options.join, rank, options.bench))
            model.register_comm_hook(node, irsfl.torch.air_hook)
        for _ in range(options.rounds):
            batch = shard[torch.randint(len(shard), (BATCH,))]
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(images[batch]), labels[batch]).backward()
            optimiser.step()
            schedule.step()

    if rank == 0:
        test_images, test_labels = load(options.data, "t10k")
        with torch.no_grad():
            accuracy = (model.module(test_images).argmax(1) == test_labels).float().mean()
        print(f"round {options.rounds}: accuracy {accuracy:.4f}")


if __name__ == "__main__":
    main()
