"""A Parquet file's table, whose columns have types of their own."""

import pandas as pd

from bayesmens.errors import DataError
from bayesmens.tables.decoding import check_size
from bayesmens.tables.frames import from_arrow
from bayesmens.tables.grid import BLOCK_ROWS, Origin, check_cells


def read_parquet(content: bytes, origin: Origin) -> pd.DataFrame:
    """The whole table, unless it would unpack beyond the limits."""
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, origin)
        stated = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(origin.name, stated, " unpacked")
        batches, size = [], 0
        for batch in file.iter_batches(BLOCK_ROWS):  # repeated text is far larger than is stated
            size += batch.nbytes
            check_size(origin.name, size, " or more unpacked")
            batches.append(batch)
        frame = from_arrow(pyarrow.Table.from_batches(batches, file.schema_arrow))
    except DataError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise DataError(f"{origin.name} is a damaged or encrypted Parquet file.") from error
    return frame.rename(columns=str).reset_index(drop=True)
