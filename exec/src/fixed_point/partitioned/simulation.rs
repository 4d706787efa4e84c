//! The real loop, buffer and termination code on three workers in one thread, over a wire that delays every letter and
//! every answer by a seeded number of turns.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arrow::array::{AsArray, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Int64Type};
use futures::future::{BoxFuture, join_all};
use futures::{FutureExt, StreamExt, TryStreamExt, future, stream};
use parking_lot::Mutex;
use quiver_model::Result;
use quiver_storage::shared::Team;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::mailbox::Tuning;
use super::{Counts, Letter, Mailbox, PartitionedLoop, Wire};
use crate::batch::{batch_of, schema_of};
use crate::harness::{BIGINT, Harness};
use crate::pipeline::{Plan, node, transform};
use crate::{Expr, Pipeline, Route, Scope, Stage};

const WORKERS: usize = 3;
const VERTICES: i64 = 9;
/// Two batches fit.
const BUFFER_BYTES: usize = 600;

struct Network {
    mailboxes: Vec<Arc<Mailbox>>,
    dice: Mutex<StdRng>,
}

impl Network {
    /// Mostly short, and now and then long enough for whole waves to pass.
    fn delay(&self) -> impl Future<Output = ()> + use<> {
        let mut dice = self.dice.lock();
        let most = if dice.random_bool(0.2) { 40 } else { 2 };
        let turns = dice.random_range(0..most);
        stream::iter(0..turns).for_each(|_| tokio::task::yield_now())
    }
}

impl Wire for Network {
    fn post(&self, member: usize, letter: Letter) -> BoxFuture<'static, Result<Counts>> {
        let (there, back, mailbox) = (self.delay(), self.delay(), Arc::clone(&self.mailboxes[member]));
        async move {
            there.await;
            let answer = mailbox.receive(letter).await;
            back.await;
            answer
        }
        .boxed()
    }
}

/// Follows each edge, slowly.
struct Follow(Arc<Vec<Vec<i64>>>, Arc<Network>);

impl Stage for Follow {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        Ok(transform("Follow", &input.schema(), input, scope, move |batches, _, _| {
            let (lists, network) = (Arc::clone(&self.0), Arc::clone(&self.1));
            let targets = move |batch: RecordBatch| {
                vertices(&batch).flat_map(|at| lists[at as usize].clone()).collect::<Vec<_>>()
            };
            let each = batches.map_ok(move |batch| stream::iter(targets(batch)).map(Ok)).try_flatten();
            each.and_then(move |target| network.delay().map(move |()| batch(target)))
        }))
    }
}

fn batch(vertex: i64) -> Result<RecordBatch> {
    batch_of(&schema_of([DataType::Int64]), vec![Arc::new(Int64Array::from(vec![vertex]))], 1)
}

fn vertices(batch: &RecordBatch) -> impl Iterator<Item = i64> + use<> {
    batch.column(0).as_primitive::<Int64Type>().values().to_vec().into_iter()
}

/// The end of every walk from `starts`, or each vertex that they reach once.
fn expected(lists: &[Vec<i64>], starts: &[i64], is_distinct: bool) -> Vec<i64> {
    let (mut open, mut found, mut seen) = (starts.to_vec(), Vec::new(), BTreeSet::new());
    while let Some(vertex) = open.pop() {
        if seen.insert(vertex) || !is_distinct {
            found.push(vertex);
            open.extend(&lists[vertex as usize]);
        }
    }
    found.sort_unstable();
    found
}

/// Whether the loop gave exactly the right rows.
async fn is_right(seed: u64, waves: usize, harness: &Harness) -> bool {
    let mut dice = StdRng::seed_from_u64(seed);
    let is_distinct = dice.random_bool(0.3);
    let mut list = |vertex: i64| {
        let targets = (if is_distinct { 0 } else { vertex + 1 }..VERTICES).filter(|_| dice.random_bool(0.25));
        targets.collect()
    };
    let lists: Arc<Vec<Vec<i64>>> = Arc::new((0..VERTICES).map(&mut list).collect());
    let starts: Vec<i64> = (0..dice.random_range(0..4)).map(|_| dice.random_range(0..4)).collect();
    let scope = Scope { metrics: Some(Arc::clone(&harness.metrics)), ..harness.scope.clone() };
    let mailbox = |_| {
        let mut mailbox = Mailbox::new(&scope);
        mailbox.tuning = Tuning { roomy_rows: 3, waves, pause: Duration::ZERO };
        Arc::new(mailbox)
    };
    let (mailboxes, width) = ((0..WORKERS).map(mailbox).collect(), dice.random_range(1..=2));
    let network = Arc::new(Network { mailboxes, dice: Mutex::new(dice) });

    let work = async |me: usize| {
        network.delay().await;
        let (mut step, mut stages, vertex) =
            (Pipeline::default(), Pipeline::default(), || vec![Expr::input(0, BIGINT)]);
        step.push(Follow(Arc::clone(&lists), Arc::clone(&network)));
        stages.push(PartitionedLoop {
            step,
            onward: Vec::new(),
            distinct: is_distinct.then(vertex),
            route: Route::Keys(vertex()),
            team: Team { members: vec![String::new(); WORKERS].into(), me },
            mailbox: Arc::clone(&network.mailboxes[me]),
            wire: Arc::clone(&network) as _,
        });
        let starts = starts.clone();
        let anchor = node("Starts", schema_of([DataType::Int64]), width, Vec::new(), move |partition, _| {
            stream::iter(starts.clone().into_iter().skip(partition * WORKERS + me).step_by(WORKERS * width).map(batch))
                .boxed()
        });
        let given =
            stages.stream(anchor, &scope).unwrap().and_then(|batch| future::ok(vertices(&batch).collect::<Vec<_>>()));
        given.try_concat().await.unwrap()
    };
    let given = tokio::time::timeout(Duration::from_mins(1), join_all((0..WORKERS).map(work))).await;
    let mut given = given.unwrap_or_else(|_| panic!("schedule {seed} hangs")).concat();
    given.sort_unstable();
    given == expected(&lists, &starts, is_distinct)
}

#[tokio::test]
async fn no_schedule_ends_early_hangs_or_loses_a_row() {
    let harness = Harness::new(1 << 30, BUFFER_BYTES);
    for seed in 0..10_000 {
        assert!(is_right(seed, Mailbox::new(&harness.scope).tuning.waves, &harness).await, "schedule {seed}");
    }
    assert!(harness.metrics.spilled_bytes.load(Relaxed) > 0);
    harness.assert_all_is_released().await;
}

#[tokio::test]
async fn some_schedule_fools_a_single_wave() {
    let harness = Harness::new(1 << 30, BUFFER_BYTES);
    for seed in 0..10_000 {
        if !is_right(seed, 1, &harness).await {
            return;
        }
    }
    panic!("a single wave was always right, so these schedules prove nothing of two");
}
