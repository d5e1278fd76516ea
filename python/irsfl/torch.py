"""The air as the all-reduce of PyTorch's DistributedDataParallel.

    model = DistributedDataParallel(model)
    model.register_comm_hook(node, irsfl.torch.air_hook)
"""
# No "from __future__ import annotations" here: DistributedDataParallel compares the hook's annotations with its own types.
import weakref
from typing import List, Tuple

import torch
import torch.distributed

from ._node import Node

# For each node, the buckets of the backward pass that is under way.
_waiting: "weakref.WeakKeyDictionary[Node, List[Tuple[torch.Tensor, torch.futures.Future]]]" = weakref.WeakKeyDictionary()


def air_hook(node: Node, bucket: torch.distributed.GradBucket) -> torch.futures.Future[torch.Tensor]:
    """Replaces a bucket's gradients by their mean over the nodes. All buckets of a backward pass go in one round."""
    future = torch.futures.Future()
    if bucket.index() == 0:
        _waiting[node] = []
    _waiting[node].append((bucket.buffer(), future))
    if bucket.is_last():
        _send(node, _waiting.pop(node))
    return future


def _send(node: Node, buckets: List[Tuple[torch.Tensor, torch.futures.Future]]) -> None:
    # Buckets may differ in type and device, and that of a sparse embedding is sparse.
    dense = [(tensor.to_dense() if tensor.is_sparse else tensor).detach().cpu() for tensor, _ in buckets]
    exact = torch.float64 if any(part.dtype == torch.float64 for part in dense) else torch.float32
    mean = torch.from_numpy(node.aggregate(torch.cat([part.reshape(-1).to(exact) for part in dense])))
    for (tensor, future), part in zip(buckets, mean.split([part.numel() for part in dense])):
        # A copy, since PyTorch reads a result from the start of its storage, wherever a view begins.
        part = part.reshape(tensor.shape).to(tensor.device, tensor.dtype, copy=True)
        future.set_result(part.to_sparse(tensor.sparse_dim()) if tensor.is_sparse else part)
