"""Printing a data frame."""

import json
import re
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
        stream.write(_without_nesting(_printable(frame, keep_decimals=True)).write_csv().encode())
    elif format_ == "json":
        stream.write(_printable(frame, keep_decimals=False).write_json().encode() + b"\n")
    else:
        frame.write_parquet(stream)
    stream.flush()


def _printable(frame: "pl.DataFrame", *, keep_decimals: bool) -> "pl.DataFrame":
    import polars as pl

    return frame.select(
        pl.nth(place) if keep_decimals and kind.is_decimal() else _plain(pl.nth(place), kind).alias(name)
        for place, (name, kind) in enumerate(frame.schema.items())
    )


def _plain(value: "pl.Expr", kind: Any) -> "pl.Expr":
    """Reduce a value, at any depth, to what JSON has: numbers, text, lists and records."""
    import polars as pl

    match kind:
        case pl.List():
            return value.list.eval(_plain(pl.element(), kind.inner))
        case pl.Array():
            return _plain(value.arr.to_list(), pl.List(kind.inner))
        case pl.Map():
            return _plain(value.map.entries(), pl.List(pl.Struct({"key": kind.key, "value": kind.value})))
        case pl.Struct():
            fields = (_plain(value.struct[i], f.dtype).alias(f.name) for i, f in enumerate(kind.fields))
            return pl.when(value.is_not_null()).then(pl.struct(fields))
        case pl.Decimal():  # as a sum of integers is
            return value.cast(pl.Float64) if kind.scale else value.to_physical()
        case pl.Binary():
            return value.bin.encode("hex")
        case pl.Duration():
            return value.dt.total_seconds(fractional=True)
        case pl.Time():
            return value.dt.to_string("%T%.f")
        case pl.Date() | pl.Datetime():
            return value.map_batches(_dates_as_text, pl.String, is_elementwise=True)
    return value


def _dates_as_text(dates: "pl.Series") -> "pl.Series":
    """SQL has infinite and far-off dates, which neither polars nor Python can write."""
    import polars as pl

    ticks = dates.to_physical()
    unit, last = getattr(dates.dtype, "time_unit", "D"), 2 ** (31 if dates.dtype == pl.Date else 63) - 1
    zone = "Z" if getattr(dates.dtype, "time_zone", None) else ""
    texts = ticks.fill_null(0).to_numpy().astype(f"datetime64[{unit}]").astype(str)
    special = {None: None, last: "infinity", -last: "-infinity"}
    tidy = (re.sub(r"\.0+$", "", text).replace("T", " ") + zone for text in texts)
    return pl.Series(list(map(special.get, ticks, tidy)), dtype=pl.String)


def _without_nesting(frame: "pl.DataFrame") -> "pl.DataFrame":
    """CSV has no lists, so a spectrum becomes JSON text."""
    import polars as pl

    def as_text(column: pl.Series) -> pl.Series:
        texts = [None if cell is None else json.dumps(cell, ensure_ascii=False) for cell in column.to_list()]
        return pl.Series(column.name, texts, pl.String)

    return frame.with_columns(as_text(column) for column in frame if column.dtype.is_nested())


def _print_table(frame: "pl.DataFrame") -> None:
    from rich.cells import cell_len

    shown = frame.head(_TERMINAL_ROWS) if sys.stdout.isatty() else frame
    columns = []
    for column in _printable(shown, keep_decimals=True):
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
