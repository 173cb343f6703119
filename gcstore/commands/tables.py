"""Printing a data frame."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import polars as pl

FORMATS = ("table", "csv", "json", "parquet")

format_option = click.option(
    "--format",
    "format_",
    type=click.Choice(FORMATS),
    default="table",
    show_default=True,
    help="How to print rows.",
)

_TERMINAL_ROWS = 200
_LIST_ITEMS = 4


def print_frame(frame: "pl.DataFrame", format_: str = "table") -> None:
    if format_ == "table":
        _print_table(frame)
        return
    if format_ == "parquet" and sys.stdout.isatty():
        raise click.UsageError("Parquet is not text. Redirect it: ... --format parquet > result.parquet")
    stream = sys.stdout.buffer
    if format_ == "csv":
        stream.write(_without_nesting(frame).write_csv().encode())
    elif format_ == "json":
        stream.write(_for_json(frame).write_json().encode() + b"\n")
    else:
        frame.write_parquet(stream)
    stream.flush()


def _for_json(frame: "pl.DataFrame") -> "pl.DataFrame":
    """A sum of integers is a decimal, which polars would write as text; bytes and maps it cannot write."""
    import polars as pl

    def writable(column: pl.Series) -> pl.Series:
        if isinstance(column.dtype, pl.Decimal):
            return column.cast(pl.Float64 if column.dtype.scale else pl.Int128)
        if isinstance(column.dtype, pl.Map):
            return column.map.entries()
        return column.bin.encode("hex") if column.dtype == pl.Binary else column

    return frame.with_columns(map(writable, frame))


def _without_nesting(frame: "pl.DataFrame") -> "pl.DataFrame":
    """CSV has no lists, so a spectrum becomes JSON text."""
    import polars as pl

    def as_text(column: pl.Series) -> pl.Series:
        texts = [
            None if cell is None else json.dumps(cell, default=str, ensure_ascii=False)
            for cell in column.to_list()
        ]
        return pl.Series(column.name, texts, pl.String)

    awkward = (
        column for column in frame if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration)
    )
    return frame.with_columns(map(as_text, awkward))


def _print_table(frame: "pl.DataFrame") -> None:
    from rich.cells import cell_len

    shown = frame.head(_TERMINAL_ROWS) if sys.stdout.isatty() else frame
    columns = []
    for column in shown:
        cells = [_as_text(column.name), *map(_as_text, column.to_list())]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([gap + cell if column.dtype.is_numeric() else cell + gap for cell, gap in gaps])
    click.echo("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))
    if len(shown) < len(frame):
        click.echo(f"The first {len(shown)} of {len(frame):,} rows; --format csv gives all.", err=True)


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e7 <= abs(value) < 1e15 else f"{value:.7g}"
    if isinstance(value, list):
        more = f", … {len(value) - _LIST_ITEMS} more" if len(value) > _LIST_ITEMS else ""
        return f"[{', '.join(map(_as_text, value[:_LIST_ITEMS]))}{more}]"
    text = str(value)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
