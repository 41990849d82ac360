"""Where shards of heavy work run."""

import os
import threading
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
_GIB_A_PARTITION = 2


class Workers:
    """Threads on this machine. NumPy, Polars and DuckDB release the interpreter while they work."""

    def __init__(self, settings: ComputeSettings) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        # A quarter is left for the interpreter, the libraries and DuckDB's buffers.
        budget_bytes = int(settings.memory_gib * 2**30 * 0.75)
        # Only the memory setting decides where shards are cut, so the number of threads cannot change a sum.
        self.shard_bytes = min(budget_bytes // 2, _MOST_BYTES_A_WORKER)
        self.count = min(settings.threads or cores or 1, budget_bytes // self.shard_bytes)
        self.partitions_at_once = max(min(self.count, int(settings.memory_gib // _GIB_A_PARTITION)), 1)
        self._places = threading.Semaphore(self.count)
        self._stopping = threading.Event()

    def stop(self) -> None:
        """Interrupts whoever next asks for a shard, in any thread."""
        self._stopping.set()

    def _until_stopped(self, shards: Iterable[Shard]) -> Iterator[Shard]:
        for shard in shards:
            if self._stopping.is_set():
                raise KeyboardInterrupt
            yield shard

    def _in_turn(self, function: Callable[[Shard], Result], shard: Shard) -> Result:
        with self._places:  # Partitions that are computed side by side share the cores and the memory.
            return function(shard)

    def map(self, function: Callable[[Shard], Result], shards: Iterable[Shard]) -> Iterator[Result]:
        """Results in the order of the shards, with at most one more of them in memory than there are workers."""
        running: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(self.count) as pool:
            for shard in self._until_stopped(shards):
                # Queued before a result is handed over, so that no worker idles while the caller stores it.
                running.append(pool.submit(self._in_turn, function, shard))
                if len(running) > self.count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def shards(self, items: int, bytes_each: float) -> list[slice]:
        """Even slices of `items` that each fit in a worker's memory, given an item's peak working memory."""
        count = -(-items // max(1, int(min(self.shard_bytes, _MOST_BYTES_A_SHARD) // max(bytes_each, 1))))
        return [slice(items * n // count, items * (n + 1) // count) for n in range(count)]
