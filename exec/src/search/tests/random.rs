//! Random questions on random graphs.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use quiver_model::{Decimal, Value};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};

use super::oracle::Oracle;
use super::world::{ENDS, EVERYTHING, Input, Label, World, edge_rule};
use crate::{Adds, Goal, Loops, Move, Search};

const GRAPHS: u64 = 250;
const QUESTIONS_PER_GRAPH: usize = 24;

/// Vertex tables 0 and 1, and two labels within the first and one each way between them.
async fn labels(world: &mut World, rng: &mut StdRng, keys: [Vec<u32>; 2], edge_counts: [usize; 4]) -> Vec<Label> {
    world.clear();
    for keys in &keys {
        world.vertices(keys.iter().copied()).await;
    }
    let mut labels = Vec::new();
    for ((from, to), count) in [(0, 0), (0, 0), (0, 1), (1, 0)].into_iter().zip(edge_counts) {
        let edges: Vec<_> =
            (0..count).map(|_| [from, to].map(|table: usize| *keys[table].choose(rng).unwrap())).collect();
        labels.push(world.edges(from as u32, to as u32, edges).await);
    }
    labels
}

fn automaton(rng: &mut StdRng, labels: &[Label], states: u32) -> Vec<(Move, Move)> {
    let mut moves = Vec::new();
    for (state, label) in (0..states).flat_map(|state| labels.iter().map(move |label| (state, label))) {
        let ways = match rng.random_range(0..8) {
            0 => Vec::new(),
            1 => label.backwards(*[Loops::Included, Loops::Only].choose(rng).unwrap()),
            2..5 => label.undirected(),
            _ => label.directed(),
        };
        for (step, mirror) in ways {
            let next_state = rng.random_range(0..states);
            moves.push((Move { state, next_state, ..step }, Move { state: next_state, next_state: state, ..mirror }));
        }
    }
    moves
}

fn question(rng: &mut StdRng, world: &World, labels: &[Label], states: u32, goal: Goal, is_bound: bool) -> Search {
    let min_hops = *[0, 0, 1, 1, 1, 2, 3].choose(rng).unwrap();
    Search {
        ends: [&[0][..], &[0, 1], &[0, 1], &[1]].choose(rng).unwrap().to_vec(),
        accepting: (0..states).map(|state| state == states - 1 || rng.random()).collect(),
        min_hops,
        max_hops: rng.random_bool(0.4).then(|| min_hops + rng.random_range(0..4)),
        distinct_vertices: rng.random_bool(0.4),
        distinct_edges: rng.random(),
        ..world.search(automaton(rng, labels, states), goal, is_bound)
    }
}

/// Costs whose sums are exact in any order.
fn cost(rng: &mut StdRng, style: u32) -> Value {
    let size: i32 = *[0, 0, 1, 2, 3, 7].choose(rng).unwrap();
    match if style == 3 { rng.random_range(0..3) } else { style } {
        0 => Value::Integer(size),
        1 => Value::Double(f64::from(size) / 2.0),
        _ => Value::Decimal(Decimal { units: i128::from(size) * 25, scale: 2 }),
    }
}

#[tokio::test]
async fn every_question_has_the_answer_that_listing_paths_gives() {
    let mut world = World::new().await;
    for seed in 0..GRAPHS {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (size, edges_are_simple) = (rng.random_range(2..7), rng.random_bool(0.75));
        let keys = [(0..size).chain((!edges_are_simple).then_some(0)).collect(), vec![0, 1]];
        let counts = if edges_are_simple { [rng.random_range(0..size as usize + 2), 2, 1, 1] } else { [2, 1, 1, 1] };
        let labels = labels(&mut world, rng, keys, counts).await;
        let vertices: Vec<_> = world.rows(0).chain(world.rows(1)).map(Some).chain([None]).collect();
        let edges: Vec<_> = (2..6).flat_map(|table| world.rows(table)).collect();
        for number in 0..QUESTIONS_PER_GRAPH {
            let count = *[1, 1, 1, 2, 3, 6, 0].choose(rng).unwrap();
            let goal = [Goal::Shortest(count), Goal::AllShortest, Goal::Cheapest(count)][number % 3];
            let (states, is_bound) = (*[1, 1, 2, 3].choose(rng).unwrap(), rng.random());
            let mut search = Search { edges_are_simple, ..question(rng, &world, &labels, states, goal, is_bound) };
            let has_cost = rng.random_bool(if number % 3 == 2 { 0.9 } else { 0.2 });
            search.adds = if rng.random() { EVERYTHING } else { Adds { cost: number % 3 == 2 || has_cost, ..ENDS } };
            let mut costs: Vec<_> = edges.iter().map(|edge| (*edge, Value::BigInt(1))).collect();
            let has_argument = rng.random_bool(0.1);
            if has_cost || has_argument || rng.random_bool(0.2) {
                let style = rng.random_range(0..4);
                costs.retain(|_| rng.random_bool(0.9));
                costs.iter_mut().filter(|_| has_cost).for_each(|(_, value)| *value = cost(rng, style));
                search.edge_rule = Some(edge_rule(&costs, has_cost, has_argument));
            }
            let mut inputs = Vec::new();
            for from in vertices.choose_multiple(rng, 3) {
                let closed_edge = edges.choose(rng).copied().filter(|_| has_argument);
                let count = if is_bound { rng.random_range(1..6) } else { 1 };
                inputs.extend(vertices.choose_multiple(rng, count).map(|to| Input {
                    from: *from,
                    to: *to,
                    closed_edge,
                }));
            }
            let (search, costs) = (Arc::new(search), HashMap::from_iter(costs));
            // The second batch runs on the scratch that the first has left.
            for inputs in inputs.chunks(inputs.len().div_ceil(2)) {
                let rows = world.run(&search, inputs).await.unwrap();
                for (place, input) in inputs.iter().enumerate() {
                    let own: Vec<_> = rows.iter().filter(|row| row.input == place).collect();
                    let verdict = Oracle { search: &search, input: *input, costs: &costs }.check(&own);
                    assert_eq!(verdict, Ok(()), "graph {seed}, question {number}, {goal:?}, {input:?}");
                }
            }
        }
    }
}

#[tokio::test]
async fn a_search_for_any_end_answers_the_starts_that_have_one() {
    let (mut world, mut shortened) = (World::new().await, 0);
    for seed in 0..150 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let labels = labels(&mut world, rng, [(0..12).collect(), (0..3).collect()], [10, 5, 2, 2]).await;
        let inputs: Vec<_> = world.rows(0).chain(world.rows(1)).map(|from| Input::between(from, from)).collect();
        let (inputs, mut answers) = (inputs.repeat(3), Vec::new());
        for any_end_will_do in [false, true] {
            let search = question(&mut rng.clone(), &world, &labels, 1 + seed as u32 % 3, Goal::Shortest(1), false);
            let rows = world.run(&Arc::new(Search { adds: ENDS, any_end_will_do, ..search }), &inputs).await.unwrap();
            answers.push((rows.len(), rows.iter().map(|row| row.input).collect::<BTreeSet<_>>()));
        }
        assert_eq!(answers[0].1, answers[1].1, "graph {seed}");
        shortened += usize::from(answers[1].0 < answers[0].0);
    }
    assert!(shortened > 30);
}

#[tokio::test]
async fn the_cheapest_path_within_a_bound_may_pass_by_cheaper_ones() {
    let mut world = World::new().await;
    for seed in 0..120 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let labels = labels(&mut world, rng, [(0..9).collect(), vec![0, 1]], [18, 3, 2, 2]).await;
        let edges = (2..6).flat_map(|table| world.rows(table));
        let costs: Vec<_> = edges.map(|edge| (edge, Value::BigInt(*[0, 1, 1, 2, 20].choose(rng).unwrap()))).collect();
        let search = Search {
            min_hops: rng.random_range(0..3),
            max_hops: Some(rng.random_range(2..4)),
            adds: EVERYTHING,
            edge_rule: Some(edge_rule(&costs, true, false)),
            ..question(rng, &world, &labels, 1 + seed as u32 % 2, Goal::Cheapest(1), false)
        };
        let inputs: Vec<_> = world.rows(0).map(|from| Input::between(from, from)).collect();
        let (search, costs) = (Arc::new(search), HashMap::from_iter(costs));
        let rows = world.run(&search, &inputs).await.unwrap();
        for (place, input) in inputs.iter().enumerate() {
            let own: Vec<_> = rows.iter().filter(|row| row.input == place).collect();
            assert_eq!(Oracle { search: &search, input: *input, costs: &costs }.check(&own), Ok(()), "graph {seed}");
        }
    }
}

#[tokio::test]
async fn many_starts_at_once_reach_what_each_does_alone() {
    let mut world = World::new().await;
    for seed in 0..24 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let labels = labels(&mut world, rng, [(0..80).collect(), (0..10).collect()], [160, 80, 20, 20]).await;
        let mut inputs: Vec<_> = world.rows(0).chain(world.rows(1)).map(|from| Input::between(from, from)).collect();
        inputs.shuffle(rng);
        let mut answers = Vec::new();
        for adds in [ENDS, EVERYTHING] {
            let (rng, states) = (&mut rng.clone(), if seed % 4 == 0 { 2 } else { 1 });
            let mut search = Search { adds, ..question(rng, &world, &labels, states, Goal::Shortest(1), false) };
            if seed % 3 == 0 && states == 1 {
                search.moves = labels.iter().map(|label| label.along.clone()).collect();
            }
            (search.distinct_vertices, search.distinct_edges) = (seed % 4 == 1, seed % 2 == 1);
            search.min_hops %= if seed % 2 == 1 { 2 } else { 4 };
            let rows = world.run(&Arc::new(search), &inputs).await.unwrap();
            let mut ends: Vec<_> = rows.iter().map(|row| (row.input, row.end, row.hops)).collect();
            ends.sort_unstable();
            answers.push(ends);
        }
        assert!(answers[0] == answers[1], "graph {seed}");
    }
}
