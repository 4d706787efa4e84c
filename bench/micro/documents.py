"""The price of JSON, of a correlated subquery and of a small write, each against a baseline."""

import json
from functools import partial

import numpy as np
import pyarrow as pa

from .benchmark import Benchmark, Figure, Rig, ratio
from .client import warm_medians

ROWS = 1_000_000
REGIONS = 50


def json_against_parquet(rig: Rig) -> list[Figure]:
    rng = np.random.default_rng(1)
    region, quantity, cents = (rng.integers(limit, size=ROWS) for limit in (REGIONS, 20, 10_000))
    names = pa.array([f"region {number}" for number in range(REGIONS)])
    price = pa.StructArray.from_arrays([cents], ["cents"])
    orders = pa.table(
        {"id": np.arange(ROWS), "region": names.take(region), "quantity": quantity, "price": price}
    )
    json_path = rig.folder / "orders.jsonl"
    with json_path.open("w") as lines:
        for batch in orders.to_batches(10_000):
            lines.writelines(json.dumps(order) + "\n" for order in batch.to_pylist())

    chosen = (quantity >= 5) & (region == np.arange(REGIONS)[:, None])
    expected = [
        (name, int(rows.sum()), int(quantity[rows] @ cents[rows]))
        for name, rows in zip(names.to_pylist(), chosen, strict=True)
    ]
    queries = [
        f"FROM {dataset} o WHERE o.quantity >= 5 GROUP BY o.region AS region "
        "SELECT region, COUNT(*) AS orders, SUM(o.quantity * o.price.cents) AS cents"
        for dataset in ("JsonOrders", "ParquetOrders")
    ]
    with rig.quiver() as (client, _):
        client.table(f"CREATE EXTERNAL DATASET JsonOrders FROM '{json_path}'")
        client.table(
            f"CREATE EXTERNAL DATASET ParquetOrders FROM '{rig.parquet('orders', orders)}'"
        )
        over_json, over_parquet = warm_medians(
            [
                lambda _: client.seconds(queries[0], expected),
                lambda _: client.seconds(queries[1], expected),
            ],
            turns=31,
        )
        rig.keep_plans(client, *queries)
    return [ratio(over_json, over_parquet, target=1.2)]


def subquery_against_unnest(rig: Rig) -> list[Figure]:
    rng = np.random.default_rng(1)
    lengths = rng.integers(9, size=ROWS)
    owner = np.repeat(np.arange(ROWS), lengths)
    quantity, cents = (rng.integers(limit, size=len(owner)) for limit in (20, 10_000))
    least = rng.integers(10, size=ROWS)
    items = pa.ListArray.from_arrays(
        np.append(0, np.cumsum(lengths)).astype(np.int32),
        pa.StructArray.from_arrays([quantity, cents], ["quantity", "cents"]),
    )
    path = rig.parquet("orders", pa.table({"id": np.arange(ROWS), "bulk": least, "items": items}))

    expected = [(int(cents[quantity >= least[owner]].sum()),)]
    subquery = (
        "FROM Orders o "
        "LET cents = (FROM o.items i WHERE i.quantity >= o.bulk SELECT VALUE SUM(i.cents))[0] "
        "SELECT SUM(cents) AS total"
    )
    unnest = (
        "FROM Orders o UNNEST o.items i WHERE i.quantity >= o.bulk SELECT SUM(i.cents) AS total"
    )
    with rig.quiver() as (client, _):
        client.table(f"CREATE EXTERNAL DATASET Orders FROM '{path}'")
        correlated, flat = warm_medians(
            [
                lambda _: client.seconds(subquery, expected),
                lambda _: client.seconds(unnest, expected),
            ],
            turns=11,
        )
        rig.keep_plans(client, subquery, unnest)
    return [ratio(correlated, flat, target=3)]


def upsert_large_against_small(rig: Rig) -> list[Figure]:
    rng = np.random.default_rng(1)
    balances = {"Large": rng.integers(1000, size=ROWS), "Small": rng.integers(1000, size=1000)}
    with rig.quiver() as (client, _):
        client.table("CREATE TYPE Account AS { id: bigint }")
        for name, balance in balances.items():
            path = rig.parquet(name, pa.table({"id": np.arange(len(balance)), "balance": balance}))
            client.table(f"CREATE DATASET {name}(Account) PRIMARY KEY id")
            client.table(f"INSERT INTO {name} (FROM '{path}' AS a SELECT VALUE a)")

        def upsert(name: str, turn: int) -> float:
            key = int(rng.integers(len(balances[name])))
            balances[name][key] = balance = 1000 + turn
            text = f'UPSERT INTO {name} ({{"id": $id, "balance": $balance}})'
            return client.seconds(text, None, id=key, balance=balance)

        large, small = warm_medians([partial(upsert, name) for name in balances], turns=101)
        for name, balance in balances.items():
            checksum = int(balance @ np.arange(1, len(balance) + 1))
            client.seconds(
                f"FROM {name} a SELECT COUNT(*) AS n, SUM(a.balance * (a.id + 1)) AS checksum",
                [(len(balance), checksum)],
            )
    return [ratio(large, small, target=3)]


BENCHMARKS: dict[str, Benchmark] = {
    "json-against-parquet": json_against_parquet,
    "subquery-against-unnest": subquery_against_unnest,
    "upsert-million-against-thousand": upsert_large_against_small,
}
