//! The loops against brute force, with room to spare and with almost none.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures::{TryStreamExt, stream};
use quiver_model::{Kind, Result, Type, Value, key};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::harness::{BIGINT, Harness, Row, Shape, TAGS};
use crate::pipeline::{Plan, transform};
use crate::{Aggregate, AggregateFunction, FixedPoint, Group, Pipeline, Rounds, Scope, Stage};

type Successors = Arc<dyn Fn(&Row) -> Vec<Row> + Send + Sync>;

struct Step(Shape, Successors);

impl Stage for Step {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        Ok(transform("Step", &input.schema(), input, scope, move |batches, _, _| {
            let step = Arc::clone(&self);
            let next = batches.map_ok(move |batch| {
                let rows: Vec<Row> = step.0.rows(&batch).iter().flat_map(step.1.as_ref()).collect();
                stream::iter(rows.chunks(500).map(|rows| Ok(step.0.batch(rows))).collect::<Vec<_>>())
            });
            next.try_flatten()
        }))
    }
}

fn pipeline(stage: impl Stage) -> Pipeline {
    let mut pipeline = Pipeline::default();
    pipeline.push(stage);
    pipeline
}

fn key_of(values: &[Value]) -> Vec<u8> {
    let mut bytes = Vec::new();
    values.iter().for_each(|value| key::encode(value, &mut bytes));
    bytes
}

fn sorted_keys(rows: &[Row]) -> Vec<Vec<u8>> {
    let mut keys: Vec<_> = rows.iter().map(|row| key_of(row)).collect();
    keys.sort();
    keys
}

fn number(value: &Value) -> usize {
    value.as_integer().unwrap() as usize
}

fn bigint(number: usize) -> Value {
    Value::BigInt(number as i64)
}

/// Ways to name a vertex that cover packed keys, with and without unknowns, and keys of any length.
const NAMINGS: [fn(usize, bool) -> Value; 5] = [
    |vertex, _| bigint(vertex),
    |vertex, _| [Value::Null, Value::Missing].get(vertex).cloned().unwrap_or_else(|| Value::Integer(vertex as i32 - 2)),
    |vertex, _| Value::String("v".repeat(vertex % 5) + &vertex.to_string()),
    |vertex, is_alias| if is_alias { Value::Double(vertex as f64) } else { bigint(vertex) },
    |vertex, is_alias| Value::Double(if is_alias && vertex == 0 { -0.0 } else { vertex as f64 }),
];

/// A closure over a random graph. Its rows are a tag, two names, whether to go on, and the last vertex's number.
struct Closure {
    shape: Shape,
    anchor: Vec<Row>,
    successors: Successors,
}

impl Closure {
    fn new(seed: u64, vertices: usize, is_tagged: bool) -> Self {
        let (mut random, name) = (StdRng::seed_from_u64(seed), NAMINGS[seed as usize % NAMINGS.len()]);
        let mut targets = || (0..random.random_range(1..4)).map(|_| random.random_range(0..vertices)).collect();
        let edges: Vec<Vec<usize>> = (0..vertices).map(|_| targets()).collect();
        let names: Vec<_> = (0..vertices).flat_map(|vertex| [name(vertex, false), name(vertex, true)]).collect();
        let ty = Type::of_all(&names);
        let shape = Shape { types: vec![BIGINT, ty.clone(), ty, Type::known(Kind::Boolean), BIGINT], is_tagged };
        let row = move |tag: &Value, from: &Value, to: usize, is_alias: bool| {
            vec![tag.clone(), from.clone(), name(to, is_alias), Value::Boolean(to % 11 != 10), bigint(to)]
        };
        let start = |_| {
            let (tag, from) =
                (random.random_range(0..if is_tagged { TAGS } else { 1 }), random.random_range(0..vertices));
            row(&bigint(tag), &name(from, random.random()), edges[from][0], false)
        };
        let anchor = (0..2 * vertices).map(start).collect();
        let successors = Arc::new(move |last: &Row| {
            let via = number(&last[4]);
            edges[via].iter().map(|to| row(&last[0], &last[1], *to, via.is_multiple_of(2))).collect()
        });
        Self { shape, anchor, successors }
    }

    fn stage(&self, stable_keys: usize) -> FixedPoint {
        FixedPoint {
            then: Pipeline::default(),
            step: pipeline(Step(self.shape.clone(), Arc::clone(&self.successors))),
            onward: vec![self.shape.column(3)],
            distinct: Some(vec![self.shape.column(1), self.shape.column(2)]),
            stable_keys,
        }
    }

    fn expected(&self) -> Vec<Vec<u8>> {
        let (mut seen, mut waiting) = (BTreeSet::new(), self.anchor.clone());
        while let Some(row) = waiting.pop() {
            if seen.insert(key_of(&row)) && row[3] == Value::Boolean(true) {
                waiting.extend((self.successors)(&row));
            }
        }
        seen.into_iter().collect()
    }

    async fn check(&self, harness: &Harness, stable_keys: usize, partitions: usize) {
        let batches = harness.start(self.stage(stable_keys), &self.shape, &self.anchor, partitions);
        let (rows, expected) = (harness.collect(batches, &self.shape).await.unwrap(), self.expected());
        assert!(sorted_keys(&rows) == expected, "{} rows for {} of {:?}", rows.len(), expected.len(), self.shape.types);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_union_gives_each_row_once() {
    for seed in 0..20 {
        let harness = Harness::roomy();
        let closure = Closure::new(seed, 3 + 3 * seed as usize, seed % 4 > 1);
        closure.check(&harness, seed as usize % 2, 1 + seed as usize % 3).await;
        assert_eq!(harness.metrics.spilled_bytes.load(Relaxed), 0);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_union_goes_on_once_its_seen_rows_have_spilled() {
    for seed in 0..10 {
        let harness = Harness::new(1 << 24, 4 << 10);
        Closure::new(seed, 70, seed % 4 > 1).check(&harness, seed as usize % 2, 1 + seed as usize % 3).await;
        assert!(harness.metrics.spilled_bytes.load(Relaxed) > 0);
    }
}

#[tokio::test]
async fn stable_keys_keep_a_union_off_the_disk() {
    let closure = Closure::new(4, 300, false);
    for stable_keys in [0, 1] {
        let harness = Harness::new(1 << 26, 300 << 10);
        closure.check(&harness, stable_keys, 1).await;
        assert_eq!(harness.metrics.spilled_bytes.load(Relaxed) == 0, stable_keys == 1);
    }
}

/// Rows of a tag and a number, each of which leads to two more.
fn endless() -> (Shape, Pipeline, Vec<Row>) {
    let shape = Shape { types: vec![BIGINT; 2], is_tagged: false };
    let next = |row: &Row| [1, 2].map(|step| vec![bigint(0), bigint(number(&row[1]) + 1000 * step)]).into();
    (shape.clone(), pipeline(Step(shape, Arc::new(next))), (0..1000).map(|it| vec![bigint(0), bigint(it)]).collect())
}

async fn assert_dropping_cleans_up(stage: impl Stage, shape: &Shape, anchor: &[Row]) {
    let harness = Harness::new(1 << 24, 4 << 10);
    let mut batches = harness.start(stage, shape, anchor, 2);
    while harness.metrics.spilled_bytes.load(Relaxed) < 100_000 || harness.scratch_files() == 0 {
        assert!(batches.try_next().await.unwrap().is_some());
    }
    drop(batches);
    harness.assert_all_is_released().await;
}

#[tokio::test]
async fn a_dropped_loop_leaves_nothing_behind() {
    let (shape, step, anchor) = endless();
    for stable_keys in [0, 1] {
        let distinct = Some(vec![shape.column(0), shape.column(1)]);
        let stage =
            FixedPoint { step: step.clone(), onward: Vec::new(), distinct, stable_keys, then: Pipeline::default() };
        assert_dropping_cleans_up(stage, &shape, &anchor).await;
    }
    for stable_keys in [Vec::new(), vec![shape.column(0)]] {
        let stage =
            Rounds { step: step.clone(), onward: Vec::new(), distinct: None, stable_keys, then: Pipeline::default() };
        assert_dropping_cleans_up(stage, &shape, &anchor).await;
    }
}

/// Rows are a source, a vertex and a length.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn distinct_rounds_give_each_row_at_its_least_depth() {
    const VERTICES: usize = 90;
    for seed in 0..8 {
        let mut random = StdRng::seed_from_u64(seed);
        let edges: Vec<[usize; 2]> = (0..VERTICES).map(|_| [0; 2].map(|_| random.random_range(0..VERTICES))).collect();
        let successors: Successors = Arc::new(move |last| {
            edges[number(&last[1])].map(|to| vec![last[0].clone(), bigint(to), bigint(number(&last[2]) + 1)]).into()
        });
        let anchor: Vec<Row> = (0..VERTICES).map(|vertex| vec![bigint(vertex), bigint(vertex), bigint(0)]).collect();
        let (mut expected, mut seen, mut level) = (Vec::new(), BTreeSet::new(), anchor.clone());
        while !level.is_empty() {
            level.retain(|row| seen.insert(key_of(&row[..2])));
            expected.extend(level.clone());
            level = level.iter().flat_map(successors.as_ref()).collect();
        }
        let shape = Shape { types: vec![BIGINT; 3], is_tagged: false };
        let rounds = Rounds {
            then: Pipeline::default(),
            step: pipeline(Step(shape.clone(), successors)),
            onward: Vec::new(),
            distinct: Some(vec![shape.column(0), shape.column(1)]),
            stable_keys: Vec::from_iter((seed % 2 == 1).then(|| shape.column(0))),
        };
        let harness = if seed < 4 { Harness::roomy() } else { Harness::new(1 << 24, 4 << 10) };
        let batches = harness.start(rounds, &shape, &anchor, 1 + seed as usize % 3);
        assert!(sorted_keys(&harness.collect(batches, &shape).await.unwrap()) == sorted_keys(&expected), "seed {seed}");
    }
}

/// Counts the walks to each vertex, by length. Rows are a tag, a length, a vertex, whether to go on, and a count.
async fn check_walk_counts(harness: &Harness, seed: u64, vertices: usize) {
    const LONGEST: usize = 5;
    let mut random = StdRng::seed_from_u64(seed);
    let mut targets = || (0..random.random_range(0..5)).map(|_| random.random_range(0..vertices)).collect();
    let edges: Vec<Vec<usize>> = (0..vertices).map(|_| targets()).collect();
    let is_tagged = seed % 2 == 1;
    let shape = Shape { types: vec![BIGINT, BIGINT, BIGINT, Type::known(Kind::Boolean), BIGINT.or_null()], is_tagged };
    let row = |tag, length, to, count| {
        vec![bigint(tag), bigint(length), bigint(to), Value::Boolean(length < LONGEST), bigint(count)]
    };
    let anchor: Vec<Row> = (0..vertices).map(|vertex| row(vertex % TAGS, 0, vertex, 1)).collect();
    let successors: Successors = Arc::new(move |last| {
        let next = |to: &usize| row(number(&last[0]), number(&last[1]) + 1, *to, number(&last[4]));
        edges[number(&last[2])].iter().map(next).collect()
    });

    let (mut expected, mut level) = (anchor.clone(), anchor.clone());
    for length in 1..=LONGEST {
        let mut counts = BTreeMap::new();
        for next in level.iter().flat_map(successors.as_ref()) {
            *counts.entry((number(&next[0]), number(&next[2]))).or_insert(0) += number(&next[4]);
        }
        level = counts.into_iter().map(|((tag, to), count)| row(tag, length, to, count)).collect();
        expected.extend(level.clone());
    }

    let mut step = pipeline(Step(shape.clone(), successors));
    step.push(Group {
        keys: (usize::from(is_tagged)..4).map(|position| shape.column(position)).collect(),
        aggregates: vec![Aggregate { function: AggregateFunction::Sum, argument: shape.column(4), filter: None }],
    });
    let stable_keys = Vec::from_iter((!is_tagged && seed > 0).then(|| shape.column(0)));
    let rounds = Rounds { step, onward: vec![shape.column(3)], distinct: None, stable_keys, then: Pipeline::default() };
    let batches = harness.start(rounds, &shape, &anchor, 1 + seed as usize % 3);
    assert!(sorted_keys(&harness.collect(batches, &shape).await.unwrap()) == sorted_keys(&expected), "seed {seed}");
    assert_eq!(harness.metrics.depth.load(Relaxed) as usize, expected.last().map_or(0, |row| number(&row[1])));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rounds_aggregate_whole_levels() {
    for (seed, vertices) in (0..).zip([0, 1, 2, 30, 300, 2500]) {
        let harness = Harness::roomy();
        check_walk_counts(&harness, seed, vertices).await;
        assert_eq!(harness.metrics.spilled_bytes.load(Relaxed), 0);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rounds_spill_levels_that_do_not_fit() {
    for seed in 0..3 {
        let harness = Harness::new(1 << 26, 16 << 10);
        check_walk_counts(&harness, seed, 2200).await;
        assert!(harness.metrics.spilled_bytes.load(Relaxed) > 0);
    }
}
