"""Parquet files."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from semvol_guard._errors import require
from semvol_guard.files.unpacking import Bytes, check_size, reading

_BATCH = 16


def parquet_rows(raw: Bytes, source: str) -> Iterator[dict[str, Any]]:
    """Each row, with Python's own types."""
    parquet = require("pyarrow.parquet", "files")
    with reading(source, "Parquet file"):
        file = parquet.ParquetFile(raw)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), source)
        # The stated size counts a repeated value once, so the unpacked rows are measured as well.
        size = 0
        for batch in file.iter_batches(_BATCH, use_threads=False):
            size += batch.nbytes
            check_size(size, source)
            yield from batch.to_pylist()
