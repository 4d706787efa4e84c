//! Grouping against brute force, with room to spare and with almost none.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use quiver_model::{Type, Value, key};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::harness::{Harness, Row, Shape, TAGS};
use crate::{Aggregate, AggregateFunction, Group};

/// From a random number and a row's position to a key: dense, drifting, scattered, extreme and unknown ones.
const KEYS: [fn(i64, i64) -> Value; 9] = [
    |random, _| Value::BigInt(random % 40),
    |_, row| Value::BigInt(-row / 3),
    |random, _| Value::BigInt((random % 3000).wrapping_mul(0x1234_5678_9abc_def1)),
    |random, row| Value::BigInt(if row < 300 { 7 } else { [i64::MIN, i64::MAX, 0][random as usize % 3] }),
    |random, row| if row > 200 && random % 5 == 0 { Value::Null } else { Value::Integer((random % 9) as i32 - 4) },
    |random, _| [Value::Null, Value::Missing, Value::Boolean(true), Value::Boolean(false)][random as usize % 4].clone(),
    |random, row| if row < 400 { Value::Null } else { Value::BigInt((random % 4) << 40) },
    |_, _| Value::BigInt(5),
    |random, _| Value::BigInt(random % 100_000),
];

fn encoded(values: &[Value]) -> Vec<u8> {
    let mut bytes = Vec::new();
    values.iter().for_each(|value| key::encode(value, &mut bytes));
    bytes
}

async fn check(harness: &Harness, seed: u64, keys: &[usize], count: i64) {
    use AggregateFunction::{Count, Max, Min, Sum};
    let (mut random, is_tagged) = (StdRng::seed_from_u64(seed), seed % 2 == 1);
    let width = usize::from(is_tagged) + keys.len();
    let row = |position| -> Row {
        let mut row = Row::from_iter(is_tagged.then(|| Value::BigInt(random.random_range(0..TAGS as i64))));
        row.extend(keys.iter().map(|key| KEYS[*key](random.random_range(0..i64::MAX), position)));
        row.push(if random.random_bool(0.2) { Value::Null } else { Value::BigInt(random.random_range(-99..99)) });
        row.push(Value::Boolean(random.random()));
        row
    };
    let rows: Vec<Row> = (0..count).map(row).collect();
    let type_at = |position: usize| Type::of_all(&rows.iter().map(|row| row[position].clone()).collect::<Vec<_>>());
    let shape = Shape { types: (0..width + 2).map(type_at).collect(), is_tagged };

    let mut groups: BTreeMap<_, Vec<&Row>> = BTreeMap::new();
    rows.iter().for_each(|row| groups.entry(encoded(&row[..width])).or_default().push(row));
    let results = groups.into_iter().map(|(key, rows)| {
        let values = || rows.iter().filter_map(|row| row[width].as_integer());
        let kept = rows.iter().filter(|row| row[width + 1] == Value::Boolean(true) && !row[width].is_unknown());
        let results = [Some(kept.count() as i64), values().reduce(|a, b| a + b), values().min(), values().max()];
        [key, encoded(&results.map(|result| result.map_or(Value::Null, Value::BigInt)))].concat()
    });
    let mut expected: Vec<_> = results.collect();

    let filter = |function| (function == Count).then(|| shape.column(width + 1));
    let aggregate = |function| Aggregate { function, argument: shape.column(width), filter: filter(function) };
    let aggregates = Vec::from([Count, Sum, Min, Max].map(aggregate));
    let types = shape.types[..width].iter().cloned().chain(aggregates.iter().map(Aggregate::return_type)).collect();
    let group = Group { keys: (usize::from(is_tagged)..width).map(|it| shape.column(it)).collect(), aggregates };
    let batches = harness.start(group, &shape, &rows, 1 + seed as usize % 3);
    let rows = harness.collect(batches, &Shape { types, is_tagged }).await.unwrap();
    let mut found: Vec<_> = rows.iter().map(|row| encoded(row)).collect();
    found.sort();
    expected.sort();
    assert!(found == expected, "seed {seed}, keys {keys:?}: {} groups for {}", found.len(), expected.len());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn groups_by_any_mix_of_fixed_width_keys() {
    for seed in 0..60 {
        let mut random = StdRng::seed_from_u64(seed);
        let keys: Vec<_> = (0..random.random_range(1..5)).map(|_| random.random_range(0..KEYS.len())).collect();
        check(&Harness::roomy(), seed, &keys, [20, 700, 700, 700, 5000][seed as usize % 5]).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn groups_by_keys_that_become_too_wide_to_pack() {
    for seed in 0..6 {
        check(&Harness::roomy(), seed, &[3, 3, 3], 900).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn groups_spill_when_memory_runs_out() {
    for seed in 0..3 {
        let harness = Harness::new(3 << 20, [1 << 26, 1 << 16, 1 << 16][seed as usize]);
        check(&harness, seed, &[8, 2], 50_000).await;
        assert!(harness.metrics.spilled_bytes.load(Relaxed) > 0);
    }
}
