use std::sync::Arc;

use quiver_model::{Decimal, Value};
use quiver_storage::{EdgeEnd, Path, Table, WriteMode};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::support::*;

const STYLES: u32 = 6;

fn random_key(random: &mut StdRng, style: u32) -> Value {
    let number = random.random_range(-4..8i64);
    match style {
        _ if random.random_bool(0.05) => Value::Null,
        _ if random.random_bool(0.05) => Value::Missing,
        0 => number.into(),
        1 => [i64::MIN, i64::MAX, (1 << 53) + 1, 1 << 53, number << 40, number][random.random_range(0..6)].into(),
        2 => Value::String(number.to_string()),
        3 => [number as f64 / 2.0, (1u64 << 53) as f64, f64::NAN][random.random_range(0..3)].into(),
        4 => Value::Integer(number as i32),
        _ => match random.random_range(0..7) {
            5 => Value::Array(vec![random_key(random, 0)]),
            6 => Value::Decimal(Decimal { units: (number * 5).into(), scale: 1 }),
            style => random_key(random, style),
        },
    }
}

/// Rows with random keys in `a` and `b`. Some are deleted, and they may be in several segments.
async fn random_table(fixture: &Fixture, random: &mut StdRng, name: &str) -> (Arc<Table>, Vec<Option<Value>>) {
    fixture.managed(name, None, &["id"]).await;
    let usual = random.random_range(0..STYLES);
    for _ in 0..random.random_range(0..4) {
        let style = if random.random_bool(0.7) { usual } else { random.random_range(0..STYLES) };
        let rows = (0..random.random_range(1..12)).map(|_| {
            let id = if style == 2 { "text".into() } else { random.random_range(-4..20i64).into() };
            object([("id", id), ("a", random_key(random, style)), ("b", random_key(random, 0))])
        });
        fixture.write(name, WriteMode::Upsert, &rows.collect::<Vec<_>>()).await.unwrap();
    }
    let table = fixture.dataset(name).await.unwrap();
    let rows = field(&table, "").await.into_iter().enumerate();
    let rows = rows.map(|(row, value)| table.live().is_none_or(|live| live.value(row)).then_some(value)).collect();
    (table, rows)
}

/// The live `rows` whose `key` equals `probe`, by brute force.
fn matching(rows: &[Option<Value>], key: &[Path], probe: &[&Value]) -> Vec<u32> {
    let equal = |own: &Value, other: &Value| !own.holds_unknown() && own.total_cmp(other).is_eq();
    let matches = |row: &Value| key.iter().zip(probe).all(|(path, other)| equal(row.field(&path[0]), other));
    (0..rows.len() as u32).filter(|row| rows[*row as usize].as_ref().is_some_and(matches)).collect()
}

fn key_of<'a>(row: &'a Value, key: &[Path]) -> Vec<&'a Value> {
    key.iter().map(|path| row.field(&path[0])).collect()
}

#[tokio::test]
async fn a_key_index_agrees_with_brute_force() {
    let fixture = Fixture::in_memory().await;
    for seed in 0..100 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (table, rows) = random_table(&fixture, random, &format!("t{seed}")).await;
        for key in [paths(&["id"]), paths(&["a"]), paths(&["a", "b"]), paths(&["absent"])] {
            let index = table.key_index(&key).await.unwrap();
            let is_unique = rows.iter().flatten().all(|row| matching(&rows, &key, &key_of(row, &key)).len() == 1);
            assert_eq!(index.is_unique_and_known(), is_unique, "seed {seed}, {key:?}");
            for style in 0..STYLES {
                let probes: Vec<Vec<_>> =
                    key.iter().map(|_| (0..20).map(|_| random_key(random, style)).collect()).collect();
                let matches = index.probe(&probes.iter().map(|values| column(values)).collect::<Vec<_>>()).unwrap();
                for row in 0..20 {
                    let probe: Vec<_> = probes.iter().map(|values| &values[row]).collect();
                    assert_eq!(matches.rows(row), matching(&rows, &key, &probe), "seed {seed}, {key:?}, {probe:?}");
                }
            }
        }
    }
}

#[tokio::test]
async fn a_partial_index_agrees_with_brute_force() {
    let fixture = Fixture::in_memory().await;
    let mut found = 0;
    for seed in 0..40 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (table, rows) = random_table(&fixture, random, &format!("t{seed}")).await;
        let probes: Vec<Value> = (-4..8i64).map(Value::from).chain([Value::Null]).collect();
        for (field, style) in ["a", "absent"].into_iter().flat_map(|field| (0..STYLES).map(move |style| (field, style)))
        {
            let (key, value) = (paths(&["b", field]), random_key(random, style));
            let part = [(key[1].clone(), column(std::slice::from_ref(&value)))];
            let index = table.partial_index(&key[..1], &part).await.unwrap().unwrap();
            let matches = index.probe(&[column(&probes)]).unwrap();
            for (row, probe) in probes.iter().enumerate() {
                assert_eq!(matches.rows(row), matching(&rows, &key, &[probe, &value]), "seed {seed}, {value:?}");
                found += matches.rows(row).len();
            }
        }
    }
    assert!(found > 10);
}

#[tokio::test]
async fn an_adjacency_agrees_with_brute_force() {
    let fixture = Fixture::in_memory().await;
    for seed in 0..150 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (vertices, vertex_rows) = random_table(&fixture, random, &format!("v{seed}")).await;
        let (edges, edge_rows) = match seed % 3 {
            0 => (Arc::clone(&vertices), vertex_rows.clone()),
            _ => random_table(&fixture, random, &format!("e{seed}")).await,
        };
        let keys = [(); 4].map(|()| paths(&[["id", "a", "b"][random.random_range(0..3)]]));
        let ends = [0, 2].map(|at| EdgeEnd { edge_key: &keys[at], vertices: &vertices, vertex_key: &keys[at + 1] });
        for (from, to) in [(ends[0], ends[1]), (ends[1], ends[0])] {
            let mut expected = vec![Vec::new(); vertex_rows.len()];
            for (edge, row) in edge_rows.iter().enumerate().filter_map(|(edge, row)| Some((edge as u32, row.as_ref()?)))
            {
                let reached = |end: EdgeEnd<'_>| matching(&vertex_rows, end.vertex_key, &key_of(row, end.edge_key));
                for source in reached(from) {
                    expected[source as usize].extend(reached(to).into_iter().map(|target| (target, edge)));
                }
            }
            expected.iter_mut().for_each(|list| list.sort_unstable());
            let adjacency = fixture.storage.adjacency(&edges, from, to).await.unwrap();
            let list = |ends: &[u32]| {
                (ends[0] as usize..ends[1] as usize)
                    .map(|at| (adjacency.targets()[at], adjacency.edges()[at]))
                    .collect()
            };
            assert_eq!(adjacency.offsets().windows(2).map(list).collect::<Vec<Vec<_>>>(), expected, "seed {seed}");
            assert_eq!(adjacency.max_degree() as usize, expected.iter().map(Vec::len).max().unwrap_or(0));

            // Only a cycle lets a walk have as many edges as there are vertices.
            let mut walks_on = vec![true; expected.len()];
            for _ in 0..expected.len() {
                walks_on =
                    expected.iter().map(|list| list.iter().any(|(target, _)| walks_on[*target as usize])).collect();
            }
            assert_eq!(adjacency.is_acyclic(), !walks_on.contains(&true), "seed {seed}");
            assert!(Arc::ptr_eq(&adjacency, &fixture.storage.adjacency(&edges, from, to).await.unwrap()));
        }
    }
}

#[tokio::test]
async fn a_large_adjacency_is_built_in_shares() {
    const VERTICES: i64 = 5000;
    let (fixture, random) = (Fixture::in_memory().await, &mut StdRng::seed_from_u64(0));
    let vertices = fixture.computed(&(0..VERTICES).map(|id| (id << 30).into()).collect::<Vec<_>>()).await;
    let pairs: Vec<_> = (0..140_000).map(|_| [(); 2].map(|()| random.random_range(0..VERTICES))).collect();
    let edges = pairs.iter().map(|[from, to]| object([("from", (from << 30).into()), ("to", (to << 30).into())]));
    let edges = fixture.computed(&edges.collect::<Vec<_>>()).await;
    let (keys, whole) = ([paths(&["from"]), paths(&["to"])], paths(&[""]));
    let [from, to] = [0, 1].map(|end| EdgeEnd { edge_key: &keys[end], vertices: &vertices, vertex_key: &whole });
    let adjacency = fixture.storage.adjacency(&edges, from, to).await.unwrap();
    let mut order: Vec<u32> = (0..pairs.len() as u32).collect();
    order.sort_by_key(|edge| pairs[*edge as usize]);
    assert_eq!(adjacency.edges(), order);
    assert!(adjacency.targets().iter().zip(order).all(|(target, edge)| i64::from(*target) == pairs[edge as usize][1]));
}
