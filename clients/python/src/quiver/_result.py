"""The result of a query, in the forms that it can be read in."""

from __future__ import annotations

import json
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from quiver._calls import Call
from quiver._errors import FailedPrecondition

if TYPE_CHECKING:
    import networkx
    import pandas
    import polars


class Result:
    """A stream that can be read once. The query runs as it is read, and closing it stops that."""

    def __init__(self, call: Call, reader: pa.RecordBatchReader) -> None:
        self.schema: pa.Schema = reader.schema
        self._call = call
        self._reader = reader
        self._is_unread = True
        self._close = weakref.finalize(self, call.close)

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Arrow batches, as they arrive."""
        if not self._is_unread:
            raise FailedPrecondition("this result has been read already; run the query again")
        self._is_unread = False
        try:
            while (batch := self._next_batch()) is not None:
                yield batch
        finally:
            self.close()

    def __iter__(self) -> Iterator[Any]:
        """Items as they arrive: a dict for each row, or a bare value for a lone column `value`."""
        row_type = pa.struct(self.schema)
        has_json, is_bare = _holds_json(row_type), self.schema.names == ["value"]
        for batch in self.batches():
            for row in batch.to_pylist():
                item = _decode_json(row, row_type) if has_json else row
                yield item["value"] if is_bare else item

    def to_list(self) -> list[Any]:
        return list(self)

    def to_arrow(self) -> pa.Table:
        return pa.Table.from_batches(list(self.batches()), self.schema)

    def to_pandas(self) -> pandas.DataFrame:
        frame: pandas.DataFrame = self.to_arrow().to_pandas()
        return frame

    def to_polars(self) -> polars.DataFrame:
        import polars

        return polars.DataFrame(self.to_arrow())

    def to_networkx(
        self,
        source: str = "source",
        target: str = "target",
        *,
        edge: str | None = None,
        key: str | Callable[[dict[str, Any]], Hashable] = "id",
    ) -> networkx.MultiDiGraph[Any]:
        """A graph with an edge for each row, from its column `source` to its column `target`.

        An end is a plain value, which is the node, or a vertex. Then the node is its field `key`,
        or what the function `key` gives, and has its fields as attributes. The edge's attributes
        are the fields of the column `edge`, or else the other columns. A row with one end unknown,
        as after a `LEFT MATCH`, gives only the other.
        """
        import networkx

        graph: networkx.MultiDiGraph[Any] = networkx.MultiDiGraph()
        wanted = [source, target] if edge is None else [source, target, edge]
        # JSON output, and objects of mixed shape, show their fields only in the rows.
        if self.schema.names != ["value"] and (absent := set(wanted) - set(self.schema.names)):
            raise ValueError(f"there is no column `{min(absent)}`, only {self.schema.names}")

        def add_node(end: Any) -> Hashable:
            if not isinstance(end, dict):
                node, attributes = end, {}
            elif callable(key):
                node, attributes = key(end), end
            elif key in end:
                node, attributes = end[key], end
            else:
                raise ValueError(f"a vertex has no field `{key}`, only {list(end)}; pass `key`")
            graph.add_nodes_from([(node, attributes)])
            return node  # type: ignore[no-any-return]

        for row in self:
            if not isinstance(row, dict):
                raise ValueError(f"each row needs the columns `{source}` and `{target}`")
            ends = [add_node(row[name]) for name in (source, target) if row.get(name) is not None]
            others = {name: value for name, value in row.items() if name not in wanted}
            if len(ends) == 2:
                graph.add_edges_from([(ends[0], ends[1], row.get(edge) or {} if edge else others)])
        return graph

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _next_batch(self) -> pa.RecordBatch | None:
        if not self._close.alive:
            raise FailedPrecondition("this result is closed")
        try:
            return self._call.run(self._reader.read_next_batch)
        except StopIteration:
            return None


def _holds_json(arrow_type: pa.DataType) -> bool:
    children = (arrow_type.field(position).type for position in range(arrow_type.num_fields))
    return isinstance(arrow_type, pa.JsonType) or any(map(_holds_json, children))


def _decode_json(value: Any, arrow_type: pa.DataType) -> Any:
    """Values of mixed type arrive as JSON text, at any depth."""
    if value is None:
        return None
    if isinstance(arrow_type, pa.JsonType):
        return json.loads(value)
    if pa.types.is_list(arrow_type):
        return [_decode_json(item, arrow_type.value_type) for item in value]
    if pa.types.is_struct(arrow_type):
        return {field.name: _decode_json(value[field.name], field.type) for field in arrow_type}
    return value
