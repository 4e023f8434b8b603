"""The one reader of auction logs."""

import shutil
import tempfile
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from io import BufferedIOBase, BufferedReader
from itertools import chain
from pathlib import Path

import polars as pl

from hob.errors import UserError
from hob.logs import journal_reader, text
from hob.logs.columns import Columns
from hob.logs.delimited import delimited_frames, sniff_layout
from hob.logs.jsonlines import JsonTable
from hob.logs.options import LogOptions
from hob.logs.rows import numbered
from hob.logs.yzx import is_yzx, yzx_frames

__all__ = ["LogOptions", "NoRowsError", "load_log", "read_log"]

DEFAULTS = LogOptions()
PARQUET_CHUNK_ROWS = 100_000


class NoRowsError(UserError):
    """The log is readable, but empty in the part asked for."""


def read_log(
    path: Path, options: LogOptions = DEFAULTS, *, need: Collection[str] = ()
) -> Iterator[pl.DataFrame]:
    """Stream a file or a journal folder in chunks, none of them empty.

    `price`, `value`, `floor`, `bid`, `click` and `time` (epoch seconds) are Float64, and `won` is Boolean.
    Ids and features are String, and many-valued features List(String). Every row has the columns in `need`,
    except that a `bid` and a `won` may stand in for a `price`.
    """
    found_rows = False
    try:
        chunks = journal_chunks(path, options, need) if path.is_dir() else file_chunks(path, options, need)
        for chunk in chunks:
            if not chunk.is_empty() and not (chunk := selected(chunk, options)).is_empty():
                found_rows = True
                yield chunk
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except pl.exceptions.PolarsError as error:
        raise UserError(f"{path}: it cannot be read: {str(error).splitlines()[0]}") from None
    if not found_rows:
        raise NoRowsError(
            f"{path}: there are no {'settled bids' if path.is_dir() else 'rows'}{scope(options)}"
        )


def load_log(path: Path, options: LogOptions = DEFAULTS, *, need: Collection[str] = ()) -> pl.DataFrame:
    return pl.concat(read_log(path, options, need=need), how="diagonal")


def selected(chunk: pl.DataFrame, options: LogOptions) -> pl.DataFrame:
    if options.channel is not None and "channel" in chunk.columns:
        chunk = chunk.filter(pl.col("channel") == options.channel)
    if options.since is None:
        return chunk
    if "time" not in chunk.columns:
        raise UserError("there is no column 'time' to choose recent rows by")
    return chunk.filter(pl.col("time") >= options.since)


def scope(options: LogOptions) -> str:
    channel = "" if options.channel is None else f" of channel {options.channel!r}"
    return channel + ("" if options.since is None else " in the time asked for")


def journal_chunks(folder: Path, options: LogOptions, need: Collection[str]) -> Iterator[pl.DataFrame]:
    for name in need:
        if name not in journal_reader.COLUMNS:
            raise UserError(f"a journal has no column {name!r}")
    return journal_reader.journal_frames(folder, options)


def file_chunks(path: Path, options: LogOptions, need: Collection[str]) -> Iterator[pl.DataFrame]:
    with text.unzipped(path) as file:
        cells, separator = cells_by_format(path, file, options)
        columns = Columns(options, need, separator)
        with closing(one_ahead(cells)) as chunks:
            yield from map(columns.typed, chunks)


def cells_by_format(
    path: Path, file: BufferedIOBase, options: LogOptions
) -> tuple[Iterator[pl.DataFrame], str | None]:
    """The file's untyped cells, and its separator if it has one. The content tells the format."""
    head = file.read(text.BLOCK_BYTES)
    if head.startswith(b"PAR1"):
        return parquet_frames(path, head, file), None
    blocks = text.text_blocks(head, file, options.encoding)
    first = next(blocks, b"")
    if not first.strip():
        return iter(()), None
    if first.lstrip().startswith((b"{", b"[{", b"[\n")):
        return JsonTable().frames(chain([first], blocks)), None
    if is_yzx(first):
        return yzx_frames(chain([first], blocks)), None
    layout = sniff_layout(first, options)
    return delimited_frames(chain([first], blocks), layout), layout.separator


def parquet_frames(path: Path, head: bytes, file: BufferedIOBase) -> Iterator[pl.DataFrame]:
    with ExitStack() as stack:
        if not (isinstance(file, BufferedReader) and file.seekable()):  # Parquet is read from its end
            copy = stack.enter_context(tempfile.NamedTemporaryFile())
            copy.write(head)
            shutil.copyfileobj(file, copy)
            copy.flush()
            path = Path(copy.name)
        table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        for offset in range(0, table.select(pl.len()).collect().item(), PARQUET_CHUNK_ROWS):
            yield numbered(table.slice(offset, PARQUET_CHUNK_ROWS).collect(), offset + 1)


def one_ahead(chunks: Iterator[pl.DataFrame]) -> Generator[pl.DataFrame]:
    """Unzip and parse the next chunk on another thread while this one is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = thread.submit(next, chunks, None)
            yield chunk
