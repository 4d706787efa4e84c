//! `Window` against its definition, and at its limits.

mod oracle;

use std::sync::atomic::Ordering::Relaxed;

use futures::TryStreamExt;
use oracle::{Call, Order, Partition};
use quiver_model::{Decimal, Result, Status, Type, Value};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;
use crate::harness::{BIGINT, Harness, Row, Shape, TAGS, constant};
use crate::{AggregateFunction, BATCH_ROWS};

// The columns of the random rows, after the tag.
const ID: usize = 1;
const PARTITION: usize = 2;
const KEY: usize = 3;
const VALUE: usize = 4;
const BOUNDARIES: [usize; 2] = [5, 6];
const OFFSET: usize = 7;
const DISTANCE: usize = 8;
const TILES: usize = 9;
const FILTER: usize = 10;

const STYLES: usize = 8;

/// Floats are halves, so that their sums do not depend on the order of adding.
fn random_value(random: &mut StdRng, style: usize, limit: i64) -> Value {
    let number = random.random_range(0..limit);
    match (style, random.random_range(0..40)) {
        (0, _) => Value::BigInt(number),
        (_, 0..3) => Value::Null,
        (2.., 3..6) => Value::Missing,
        (1, _) => Value::Integer(number as i32),
        (2, _) | (5, 20..) => Value::Double(number as f64 / 2.0),
        (3, _) | (6, 6) => Value::String(number.to_string()),
        (4, _) => Value::Decimal(Decimal { units: number.into(), scale: 1 }),
        (7, _) | (6, 7) => Value::Array(vec![Value::BigInt(number)]),
        _ => Value::BigInt(number),
    }
}

fn random_rows(random: &mut StdRng, count: usize, partitions: i64, is_tagged: bool) -> Vec<Row> {
    let [partition, key, value, boundary] = [(); 4].map(|()| random.random_range(0..STYLES));
    let boundary = if random.random() { key } else { boundary };
    let (keys, longest) = (*[3, 40].choose(random).unwrap(), *[3, 90].choose(random).unwrap());
    let row = |id| {
        let or_unknown = |number| [Value::Null, Value::Missing].get(id % 17).cloned().unwrap_or(Value::BigInt(number));
        vec![
            Value::BigInt(if is_tagged { (id % TAGS) as i64 } else { 0 }),
            Value::BigInt(id as i64),
            random_value(random, if partitions > 9 { 0 } else { partition }, partitions),
            random_value(random, key, keys),
            random_value(random, value, 50),
            random_value(random, boundary, keys),
            random_value(random, boundary, keys),
            Value::BigInt(if id % 23 == 0 { i64::MAX } else { random.random_range(0..longest) }),
            or_unknown(random.random_range(-3..5)),
            or_unknown(random.random_range(1..9)),
            Value::Boolean(random.random_bool(0.7)),
        ]
    };
    (0..count).map(row).collect()
}

fn random_calls(random: &mut StdRng) -> Vec<Call> {
    use AggregateFunction::{Collect, Count, Max, Min, Sum};
    use WindowFunction::*;
    let mut functions = vec![(Ntile, vec![TILES])];
    functions.extend([RowNumber, Rank, DenseRank, PercentRank, CumeDist].map(|function| (function, Vec::new())));
    for function in [Lag { ignore_nulls: random.random() }, Lead { ignore_nulls: random.random() }] {
        functions.push((function, [VALUE, DISTANCE, KEY][..random.random_range(1..=3)].to_vec()));
    }
    functions.push((Nth { from_last: random.random(), ignore_nulls: random.random() }, vec![VALUE, DISTANCE]));
    for function in [Count, Sum, Sum, Min, Max, Collect { as_array: random.random() }] {
        functions.push((Aggregate(function), [VALUE, FILTER][..random.random_range(1..=2)].to_vec()));
    }
    let call = |(function, arguments)| {
        use FrameBound::*;
        use FrameExclusion::{Group, NoOthers, Ties};
        let unit = *[FrameUnit::Rows, FrameUnit::Range, FrameUnit::Groups].choose(random).unwrap();
        let [from, to] = if unit == FrameUnit::Range { BOUNDARIES } else { [OFFSET; 2] };
        let start = [UnboundedPreceding, Preceding(from), CurrentRow, Following(from)].choose(random).unwrap().clone();
        let end = [Preceding(to), CurrentRow, Following(to), UnboundedFollowing].choose(random).unwrap().clone();
        let exclusion = *[NoOthers, NoOthers, FrameExclusion::CurrentRow, Group, Ties].choose(random).unwrap();
        Call { function, arguments, frame: WindowFrame { unit, start, end, exclusion } }
    };
    functions.into_iter().map(call).collect()
}

fn window_call(call: &Call, shape: &Shape) -> WindowCall {
    let bound = |bound: &FrameBound<usize>| match bound {
        FrameBound::UnboundedPreceding => FrameBound::UnboundedPreceding,
        FrameBound::Preceding(column) => FrameBound::Preceding(shape.column(*column)),
        FrameBound::CurrentRow => FrameBound::CurrentRow,
        FrameBound::Following(column) => FrameBound::Following(shape.column(*column)),
        FrameBound::UnboundedFollowing => FrameBound::UnboundedFollowing,
    };
    let WindowFrame { unit, ref start, ref end, exclusion } = call.frame;
    WindowCall {
        function: call.function,
        arguments: call.arguments.iter().map(|column| shape.column(*column)).collect(),
        frame: WindowFrame { unit, start: bound(start), end: bound(end), exclusion },
    }
}

async fn check(harness: &Harness, seed: u64, count: usize, partitions: i64) {
    let (mut random, is_tagged) = (StdRng::seed_from_u64(seed), seed % 4 == 3);
    let (rows, calls) = (random_rows(&mut random, count, partitions, is_tagged), random_calls(&mut random));
    let mut types = vec![BIGINT; 2];
    types.extend((PARTITION..=FILTER).map(|column| Type::of_all(rows.iter().map(|row| &row[column]))));
    let shape = Shape { types, is_tagged };
    let order = Order { column: KEY, descending: random.random(), unknowns_first: random.random() };
    let is_partitioned = partitions > 1;
    let window = Window {
        rows_needed: None,
        carry: Carry(vec![0, ID]),
        partition: is_partitioned.then(|| shape.column(PARTITION)).into_iter().collect(),
        order: vec![SortKey {
            value: shape.column(KEY),
            descending: order.descending,
            unknowns_first: order.unknowns_first,
        }],
        calls: calls.iter().map(|call| window_call(call, &shape)).collect(),
    };
    let output =
        Shape { types: [BIGINT; 2].into_iter().chain(window.calls.iter().map(WindowCall::ty)).collect(), is_tagged };
    let results = harness.collect(harness.start(window, &shape, &rows, 1 + seed as usize % 3), &output).await.unwrap();

    // Peers may come in any order, so the oracle takes the one that was chosen, once it is seen to be sorted.
    let mut ids: Vec<usize> = results.iter().map(|result| result[ID].as_integer().unwrap() as usize).collect();
    let sorted: Vec<Row> = ids.iter().map(|id| rows[*id].clone()).collect();
    ids.sort_unstable();
    assert!(ids.into_iter().eq(0..count));
    let by_partition = |left: &Row, right: &Row| {
        let column = if is_partitioned { PARTITION } else { 0 };
        left[0].total_cmp(&right[0]).then(left[column].total_cmp(&right[column]))
    };
    assert!(
        sorted
            .is_sorted_by(|left, right| by_partition(left, right).then(order.compare(&left[KEY], &right[KEY])).is_le())
    );
    let mut results = results.iter();
    for members in sorted.chunk_by(|left, right| by_partition(left, right).is_eq()) {
        let partition = Partition::new(members, order);
        for (row, result) in results.by_ref().take(members.len()).enumerate() {
            for (call, actual) in calls.iter().zip(&result[2..]) {
                let expected = partition.evaluate(call, row);
                assert!(
                    actual.total_cmp(&expected).is_eq(),
                    "seed {seed}, row {row}: {actual} for {expected} in {call:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn windows_follow_their_definition() {
    for seed in 0..150 {
        check(&Harness::roomy(), seed, seed as usize, 1 + seed as i64 % 5 / 3 * 2).await;
    }
}

#[tokio::test]
async fn partitions_cross_batches_and_the_sort_spills() {
    let harness = Harness::new(4 << 20, 1 << 16);
    check(&harness, 3, 4 * BATCH_ROWS, 2000).await;
    assert!(harness.metrics.spilled_bytes.load(Relaxed) > 0);
}

/// One call over `values` in the order given, with a frame from `start` to the current row.
fn start_over(
    harness: &Harness,
    values: &[Value],
    function: WindowFunction,
    start: FrameBound<Expr>,
) -> (Batches, Shape) {
    let shape = Shape { types: vec![BIGINT, Type::of_all(values)], is_tagged: false };
    let rows: Vec<Row> = (0..).zip(values).map(|(id, value)| vec![Value::BigInt(id), value.clone()]).collect();
    let frame =
        WindowFrame { unit: FrameUnit::Rows, start, end: FrameBound::CurrentRow, exclusion: FrameExclusion::NoOthers };
    let call = WindowCall { function, arguments: vec![shape.column(1)], frame };
    let output = Shape { types: vec![call.ty()], is_tagged: false };
    let order = vec![SortKey { value: shape.column(0), descending: false, unknowns_first: true }];
    let window = Window { carry: Carry::default(), partition: Vec::new(), order, calls: vec![call], rows_needed: None };
    (harness.start(window, &shape, &rows, 2), output)
}

async fn over(values: &[Value], function: WindowFunction, offset: Value) -> Result<Vec<Value>> {
    let harness = Harness::roomy();
    let (batches, output) = start_over(&harness, values, function, FrameBound::Preceding(constant(offset)));
    Ok(harness.collect(batches, &output).await?.concat())
}

const SUM: WindowFunction = WindowFunction::Aggregate(AggregateFunction::Sum);

#[tokio::test]
async fn a_sum_overflows_only_if_a_frame_does() {
    let values = [i64::MAX, 0, i64::MAX, -1].map(Value::BigInt);
    let sums = [i64::MAX, i64::MAX, i64::MAX, i64::MAX - 1].map(Value::BigInt);
    assert_eq!(over(&values, SUM, Value::BigInt(1)).await.unwrap(), sums);
    assert!(over(&values, SUM, Value::BigInt(2)).await.unwrap_err().message.contains("overflow"));
}

#[tokio::test]
async fn a_float_that_left_the_frame_leaves_no_trace() {
    let sums = over(&[f64::INFINITY, 1e300, 1.0, 2.0].map(Value::Double), SUM, Value::Double(1.0)).await;
    assert_eq!(sums.unwrap(), [f64::INFINITY, f64::INFINITY, 1e300, 3.0].map(Value::Double));
}

#[tokio::test]
async fn a_partition_may_be_longer_than_a_batch() {
    let values: Vec<_> = (0..3 * BATCH_ROWS as i64).map(Value::BigInt).collect();
    let least = over(&values, WindowFunction::Aggregate(AggregateFunction::Min), Value::BigInt(10_000)).await.unwrap();
    assert!(least.into_iter().eq((0..values.len() as i64).map(|id| Value::BigInt((id - 10_000).max(0)))));
}

#[tokio::test]
async fn bad_offsets_and_tile_counts_are_refused() {
    for bad in [Value::BigInt(-1), Value::Double(0.5), Value::String("1".into()), Value::Null] {
        assert_eq!(over(&[Value::BigInt(1)], SUM, bad).await.unwrap_err().status, Status::InvalidArgument);
    }
    for bad in [Value::BigInt(0), Value::Double(1.5), Value::Boolean(true)] {
        let refusal = over(&[bad], WindowFunction::Ntile, Value::Null).await.unwrap_err();
        assert_eq!(refusal.status, Status::InvalidArgument);
    }
}

#[tokio::test]
async fn long_collections_make_short_batches() {
    let (harness, values) = (Harness::roomy(), vec![Value::BigInt(7); 3000]);
    let collect = WindowFunction::Aggregate(AggregateFunction::Collect { as_array: true });
    let (batches, _) = start_over(&harness, &values, collect, FrameBound::UnboundedPreceding);
    let sizes: Vec<usize> = batches.map_ok(|batch| batch_bytes(&batch)).try_collect().await.unwrap();
    assert!(sizes.len() > 4 && sizes.iter().all(|bytes| *bytes < 2 * BATCH_BYTES), "{sizes:?}");
}

#[tokio::test]
async fn a_partition_beyond_the_budget_is_refused() {
    let (harness, values) = (Harness::new(4 << 20, 1 << 16), vec![Value::BigInt(7); 80_000]);
    let (batches, output) = start_over(&harness, &values, SUM, FrameBound::UnboundedPreceding);
    assert_eq!(harness.collect(batches, &output).await.unwrap_err().status, Status::ResourceExhausted);
}
