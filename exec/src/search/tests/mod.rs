//! Searches on graphs with far too many paths to list, and searches that must fail or stop.

mod oracle;
mod random;
mod world;

use std::sync::Arc;

use datafusion_execution::memory_pool::MemoryConsumer;
use futures::{FutureExt, StreamExt};
use quiver_model::{Result, Status, Value};
use world::{ENDS, Input, Label, Row, World, edge_rule};

use crate::{Adds, BATCH_ROWS, Goal, Search};

/// Its vertices are table 0, so their references are their keys.
async fn graph(vertices: u32, edges: impl IntoIterator<Item = [u32; 2]>) -> (World, Label) {
    let mut world = World::new().await;
    world.vertices(0..vertices).await;
    let label = world.edges(0, 0, edges).await;
    (world, label)
}

async fn chain(edges: u32) -> (World, Label) {
    graph(edges + 1, (0..edges).map(|tail| [tail, tail + 1])).await
}

/// 2^60 paths of 120 hops lead from 0 to 180.
async fn diamonds() -> (World, Label) {
    let diamond = |top: u32| [[top, top + 1], [top, top + 2], [top + 1, top + 3], [top + 2, top + 3]];
    graph(181, (0..60).flat_map(|number| diamond(3 * number))).await
}

async fn clique(size: u32) -> (World, Label) {
    graph(size, (0..size).flat_map(|tail| (0..size).map(move |head| [tail, head])).filter(|[tail, head]| tail != head))
        .await
}

async fn hops(world: &World, search: Search, from: u64, to: u64) -> Vec<u64> {
    let rows = world.run(&Arc::new(search), &[Input::between(from, to)]).await.unwrap();
    rows.iter().filter(|row| row.end == to).map(|row| row.hops).collect()
}

#[tokio::test]
async fn all_shortest_paths_come_a_batch_at_a_time() {
    let (world, label) = diamonds().await;
    for (is_bound, min_hops) in [(true, 1), (false, 1), (true, 121)] {
        let search = Search { min_hops, ..world.search(label.undirected(), Goal::AllShortest, is_bound) };
        let search = Search { distinct_vertices: min_hops == 1, distinct_edges: min_hops == 1, ..search };
        let mut batches = world.start(&Arc::new(search), &[Input::between(0, 180)]);
        for _ in 0..2 {
            assert!((1..=BATCH_ROWS).contains(&batches.next().await.unwrap().unwrap().num_rows()));
        }
    }
}

#[tokio::test]
async fn the_best_few_of_countless_paths_are_found() {
    for goal in [Goal::Shortest(5), Goal::Cheapest(5)] {
        for is_bound in [false, true] {
            for ((world, label), to, expected) in
                [(diamonds().await, 180, [120; 5]), (clique(200).await, 7, [1, 2, 2, 2, 2])]
            {
                let costs: Vec<_> = world.rows(1).map(|edge| (edge, Value::BigInt(3))).collect();
                let edge_rule = Some(edge_rule(&costs, true, false));
                let search = Search { edge_rule, ..world.search(label.directed(), goal, is_bound) };
                assert_eq!(hops(&world, search, 0, to).await, expected);
            }
        }
    }
}

#[tokio::test]
async fn a_high_lower_bound_is_met_in_a_clique() {
    let (world, label) = clique(60).await;
    let search = Search { min_hops: 20, ..world.search(label.directed(), Goal::Shortest(2), true) };
    assert_eq!(hops(&world, search, 0, 1).await, [20, 20]);
}

#[tokio::test]
async fn a_long_chain_has_one_path() {
    let (world, label) = chain(50_000).await;
    for goal in [Goal::Shortest(1), Goal::Shortest(3), Goal::AllShortest] {
        assert_eq!(hops(&world, world.search(label.undirected(), goal, true), 0, 50_000).await, [50_000]);
    }
    let search = Search { adds: ENDS, ..world.search(label.directed(), Goal::Shortest(1), false) };
    assert_eq!(hops(&world, search, 0, 50_000).await, [50_000]);
}

/// The cheapest path from 0 to 2 along a chain with these costs.
async fn cheapest(costs: [Value; 3], max_hops: Option<u64>) -> Result<Vec<Row>> {
    let (world, label) = chain(3).await;
    let edge_rule = Some(edge_rule(&world.rows(1).zip(costs).collect::<Vec<_>>(), true, false));
    let search = Search { edge_rule, max_hops, ..world.search(label.directed(), Goal::Cheapest(1), true) };
    world.run(&Arc::new(search), &[Input::between(0, 2)]).await
}

#[tokio::test]
async fn a_bad_cost_is_an_error_where_a_walk_can_meet_it() {
    let one = || Value::BigInt(1);
    let numbers = [Value::BigInt(-1), Value::Double(-0.5), Value::Double(f64::NAN)];
    for bad in numbers.into_iter().chain([Value::Null, Value::Missing, Value::String("1".into())]) {
        assert_eq!(cheapest([one(), one(), bad.clone()], None).await.unwrap_err().status, Status::InvalidArgument);
        assert_eq!(cheapest([one(), one(), bad], Some(2)).await.unwrap()[0].cost, Some(Value::BigInt(2)));
    }
}

#[tokio::test]
async fn integer_costs_sum_exactly_or_fail() {
    let fits = cheapest([i64::MAX - 1, 1, 5].map(Value::BigInt), None).await.unwrap();
    assert_eq!(fits[0].cost, Some(Value::BigInt(i64::MAX)));
    let overflows = cheapest([i64::MAX, 1, 5].map(Value::BigInt), None).await;
    assert_eq!(overflows.unwrap_err().status, Status::InvalidArgument);
}

#[tokio::test]
async fn scratch_is_charged_to_the_pool_and_given_back() {
    let (world, label) = chain(20_000).await;
    let pool = Arc::clone(world.scope().task.memory_pool());
    let (search, before) = (Arc::new(world.search(label.directed(), Goal::Shortest(1), true)), pool.reserved());
    world.run(&search, &[Input::between(0, 9)]).await.unwrap();
    assert!(pool.reserved() > before);
    drop(search);
    assert_eq!(pool.reserved(), before);

    let others = MemoryConsumer::new("others").register(&pool);
    for power in (12..32).rev() {
        others.try_grow(1 << power).ok();
    }
    let search = Arc::new(world.search(label.directed(), Goal::Shortest(1), true));
    assert_eq!(world.run(&search, &[Input::between(0, 9)]).await.unwrap_err().status, Status::ResourceExhausted);
}

#[tokio::test]
async fn a_long_search_gives_way() {
    let (world, label) = clique(3).await;
    let search = Search {
        min_hops: u64::MAX,
        distinct_vertices: false,
        distinct_edges: false,
        adds: Adds::default(),
        ..world.search(label.directed(), Goal::Shortest(1), false)
    };
    assert!(world.start(&Arc::new(search), &[Input::between(0, 1)]).next().now_or_never().is_none());
}
