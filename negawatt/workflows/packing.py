"""Named arrays as a table, so that a partition can store them; and stored tables as one."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
import polars.selectors as cs

from negawatt.arrays import Array


def pack_arrays(name: str, arrays: Mapping[str, Array]) -> dict[str, pl.DataFrame]:
    """Two tables: `<name>` holds every value in a row of its own, and `<name>_shapes` says how to cut them up."""
    shapes = pl.DataFrame(
        {"array": list(arrays), "shape": [list(array.shape) for array in arrays.values()]},
        {"array": pl.String, "shape": pl.List(pl.Int64)},
    )
    values = np.concatenate([np.zeros(0), *(array.ravel() for array in arrays.values())])
    return {name: pl.DataFrame({"value": values}), f"{name}_shapes": shapes}


def unpack_arrays(values: pl.DataFrame, shapes: pl.DataFrame) -> dict[str, Array]:
    """The inverse of `pack_arrays`."""
    sizes = [int(np.prod(shape)) for shape in shapes["shape"].to_list()]
    pieces = np.split(values["value"].to_numpy(), np.cumsum(sizes)[:-1])
    return {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.rows(), pieces, strict=False)}


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """A table's rows from several partitions, as a user expects them: with plain text, and null for a gap."""
    plain = (frame.with_columns(cs.enum().cast(pl.String)) for frame in frames)
    return pl.concat(plain, how="diagonal_relaxed").fill_nan(None)
