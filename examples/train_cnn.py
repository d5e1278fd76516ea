"""Trains a small CNN on MNIST-format images, on unequal shards, with every step's gradients summed in the air.

    python3 examples/train_cnn.py DATA_FOLDER [--bench free] [--rounds 200] [--error-free]
"""
from __future__ import annotations

import argparse
import gzip
from pathlib import Path

import numpy as np
import torch
from torch import nn

import irsfl

NODES = 8
BATCH = 32


def load(folder: Path, part: str) -> tuple[torch.Tensor, torch.Tensor]:
    def read(name: str, header_bytes: int) -> torch.Tensor:
        content = gzip.decompress((folder / f"{part}-{name}-ubyte.gz").read_bytes())
        return torch.from_numpy(np.frombuffer(content, np.uint8, offset=header_bytes).copy())

    return read("images-idx3", 16).reshape(-1, 1, 28, 28) / 255, read("labels-idx1", 8).long()


def small_cnn() -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(1, 8, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Conv2d(8, 16, 5), nn.ReLU(), nn.MaxPool2d(2),
        nn.Flatten(), nn.Linear(256, 10),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a small CNN through the air.")
    parser.add_argument("data", type=Path, help="a folder of gzipped MNIST-format files, as 'irsfl data get' prints it")
    parser.add_argument("--bench", default="free")
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--error-free", action="store_true", help="use the exact mean, for comparison")
    options = parser.parse_args()

    torch.manual_seed(1)
    images, labels = load(options.data, "train")
    test_images, test_labels = load(options.data, "t10k")
    # The last node has eight times the images of the first, and each sees only one to three classes.
    parts = torch.arange(1, NODES + 1)
    shards = labels.argsort(stable=True).tensor_split(len(labels) * parts.cumsum(0)[:-1] // parts.sum())
    sample_counts = [len(shard) for shard in shards]
    model = small_cnn()
    parameters = list(model.parameters())
    optimiser = torch.optim.SGD(parameters, lr=0.05, momentum=0.9)

    def gradient(shard: torch.Tensor) -> torch.Tensor:
        batch = shard[torch.randint(len(shard), (BATCH,))]
        loss = nn.functional.cross_entropy(model(images[batch]), labels[batch])
        return nn.utils.parameters_to_vector(torch.autograd.grad(loss, parameters))

    settings: dict[str, object] = {"nodes.count": NODES, "training.rounds": options.rounds}
    if options.error_free:
        settings["aggregation.scheme"] = "ideal"
    with irsfl.Bench(options.bench, settings=settings) as bench:
        for step in range(1, options.rounds + 1):
            result = bench.aggregate(torch.stack([gradient(shard) for shard in shards]).numpy(), sample_counts)
            mean = torch.from_numpy(result.mean)
            for parameter, part in zip(parameters, mean.split([parameter.numel() for parameter in parameters])):
                parameter.grad = part.view_as(parameter)
            optimiser.step()
            if step % 50 == 0 or step == options.rounds:
                with torch.no_grad():
                    accuracy = (model(test_images).argmax(1) == test_labels).float().mean()
                print(f"round {step}: accuracy {accuracy:.4f}{' (simulated)' if bench.simulated else ''}")


if __name__ == "__main__":
    main()
