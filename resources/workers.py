"""Where shards of heavy work run."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from negawatt.settings.operations import ComputeSettings

Shard = TypeVar("Shard")
Result = TypeVar("Result")

_MOST_BYTES_A_WORKER = 768 * 2**20
# Larger shards are no quicker, and would leave a core idle in all but the largest LCAs.
_MOST_BYTES_A_SHARD = 384 * 2**20


class Workers:
    """Threads on this machine. NumPy, Polars and DuckDB release the interpreter while they work."""

    def __init__(self, settings: ComputeSettings) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        # A quarter is left for the interpreter, the libraries and DuckDB's buffers.
        budget_bytes = int(settings.memory_gib * 2**30 * 0.75)
        # Only the memory setting decides where shards are cut, so the number of threads cannot change a sum.
        self.shard_bytes = min(budget_bytes // 2, _MOST_BYTES_A_WORKER)
        self.count = min(settings.threads or cores or 1, budget_bytes // self.shard_bytes)

    def map(self, function: Callable[[Shard], Result], shards: Iterable[Shard]) -> Iterator[Result]:
        """Results in the order of the shards, with no more of them in memory than there are workers."""
        running: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(self.count) as pool:
            for shard in shards:
                if len(running) == self.count:
                    yield running.popleft().result()
                running.append(pool.submit(function, shard))
            while running:
                yield running.popleft().result()

    def shards(self, items: int, bytes_each: float) -> list[slice]:
        """Even slices of `items` that each fit in a worker's memory, given an item's peak working memory."""
        count = -(-items // max(1, int(min(self.shard_bytes, _MOST_BYTES_A_SHARD) // max(bytes_each, 1))))
        return [slice(items * n // count, items * (n + 1) // count) for n in range(count)]
