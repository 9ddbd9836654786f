"""Column types that Polars and Spark can open too."""

import re
import warnings

import pyarrow as pa

# Polars takes an offset only if it is whole hours, for which there are named zones.
_ODD_OFFSET = re.compile(r"[+-]\d\d:(?!00)\d\d")


def portable_type(kind: pa.DataType) -> pa.DataType:
    """Times in microseconds at the finest, as Spark needs, and in UTC if their offset is odd.

    The offset stays in the metadata for pandas, from which `with_offsets` takes it.
    """
    if pa.types.is_timestamp(kind):
        zone = "UTC" if _ODD_OFFSET.fullmatch(kind.tz or "") else kind.tz
        return pa.timestamp("us" if kind.unit == "ns" else kind.unit, zone)
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(portable_type(kind.value_type)))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(portable_type(field.type)) for field in kind])
    return kind


def with_offsets(table: pa.Table) -> pa.Table:
    """Rows of a Parquet file, with the odd offsets that their times had before it was written."""
    for column in (table.schema.pandas_metadata or {}).get("columns", ()):
        zone = (column.get("metadata") or {}).get("timezone") or ""
        place = table.schema.get_field_index(str(column.get("field_name")))
        if _ODD_OFFSET.fullmatch(zone) and place >= 0:
            field = table.field(place)
            if pa.types.is_timestamp(field.type) and field.type.tz:
                field = field.with_type(pa.timestamp(field.type.unit, zone))
                table = table.set_column(place, field, table.column(place).cast(field.type))
    return table


def cast_to_portable(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """`table` in the portable types of `schema`, with a warning if its times lose digits."""
    columns = []
    for column, field in zip(table.columns, schema, strict=True):
        try:
            columns.append(column.cast(field.type))
        except pa.ArrowInvalid:
            columns.append(column.cast(field.type, safe=False))
            warnings.warn(
                f"The times in {field.name} are cut to microseconds, since Spark opens no finer "
                "ones. CSV keeps every digit.",
                stacklevel=2,
            )
    return pa.Table.from_arrays(columns, schema=schema)
