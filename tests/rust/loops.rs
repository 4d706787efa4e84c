//! What the loop promises: it spills, it is lazy, it has no cap on depth, and it stops when dropped.

use std::path::Path;
use std::time::Duration;

use futures::TryStreamExt;
use itertools::Itertools;
use quiver_engine::{Config, Inputs, STACK_BYTES};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::support::Database;

/// The loop's buffer is a sixteenth of this.
const LITTLE_MEMORY: usize = 4 << 20;

fn with_graph(database: Database, size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Database {
    database.define("V", &(0..size).map(|id| json!({"id": id})).collect_vec());
    database.define("E", &edges.map(|(i, j)| json!({"i": i, "j": j})).collect_vec());
    database.run(
        "CREATE GRAPH g AS VERTEX (:V) PRIMARY KEY (id) AS V,
           EDGE (:V)-[:E]->(:V) SOURCE KEY (i) DESTINATION KEY (j) AS E",
    );
    database
}

fn with_clique(database: Database, size: usize) -> Database {
    with_graph(database, size, (0..size).cartesian_product(0..size).filter(|(i, j)| i != j))
}

fn cramped(spill_folder: &TempDir) -> Database {
    let spill_dir = Some(spill_folder.path().to_owned());
    Database::open(Config { memory: Some(LITTLE_MEMORY), spill_dir, ..Config::default() })
}

fn files_in(folder: &Path) -> usize {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.map(|path| if path.is_dir() { files_in(&path) } else { 1 }).sum()
}

#[test]
fn a_tiny_buffer_spills_and_the_answer_is_the_same() {
    let spill_folder = TempDir::new().unwrap();
    let [cramped, roomy] = [cramped(&spill_folder), Database::new()].map(|database| with_clique(database, 8));
    for query in [
        "FROM GRAPH g (a)-[p:E+]->(b) GROUP BY LEN(p.Edges) AS hops
           SELECT hops, COUNT(*) AS paths, SUM(p.Vertices[1].id * b.id) AS mark ORDER BY hops",
        "WITH RECURSIVE r(j, depth, mark) AS (FROM V v SELECT v.id, 0, v.id UNION ALL
           FROM r, E e WHERE r.j = e.i AND r.depth < 6 SELECT e.j, r.depth + 1, r.mark * 8 + e.j)
         FROM r SELECT COUNT(*) AS paths, SUM(r.mark) AS mark",
    ] {
        let plan = cramped.explain(&format!("EXPLAIN ANALYZE {query}"), &[]).unwrap();
        assert!(plan.split("spill=").skip(1).any(|size| !size.starts_with("0 B")), "{plan}");
        assert_eq!(cramped.run(query), roomy.run(query), "{query}");
    }
    assert_eq!(files_in(spill_folder.path()), 0);
}

#[test]
fn a_limit_ends_a_listing_of_all_the_paths_of_a_clique() {
    let database = with_clique(Database::new(), 200);
    for (pattern, least_hops) in
        [("(a)-[p:E+]->(b)", 1), ("(a WHERE a.id = 0)-[p:E+]->(b WHERE b.id = 1)", 1), ("(a)-[p:E{6,}]-(b)", 6)]
    {
        let query = format!("FROM GRAPH g {pattern} SELECT VALUE p LIMIT 20");
        let paths = database.try_run(&query, &[("quiver.timeout", "60s")]).expect(&query);
        assert_eq!(paths.iter().map(Json::to_string).unique().count(), 20, "{query}");
        for vertices in paths.iter().map(|path| path["Vertices"].as_array().unwrap()) {
            assert!(vertices.len() > least_hops && vertices.iter().all_unique(), "{query}: {vertices:?}");
        }
    }
}

#[test]
fn a_long_chain_is_followed_to_its_end() {
    const EDGES: usize = 50_000;
    let database = with_graph(Database::new(), EDGES + 1, (0..EDGES).map(|i| (i, i + 1)));
    for query in [
        "FROM GRAPH g (a WHERE a.id = 0)-[p:E+]->(b) SELECT VALUE COUNT(*)",
        "FROM GRAPH g (a WHERE a.id = 0)-[p:E+]->(b) SELECT VALUE MAX(b.id)",
        "FROM GRAPH g ANY SHORTEST (a)-[p:E+]->(b) WHERE a.id = 0 AND b.id = 50000 SELECT VALUE LEN(p.Edges)",
        "WITH RECURSIVE r(j) AS (SELECT 0 AS j UNION FROM r, E e WHERE r.j = e.i SELECT e.j) FROM r SELECT VALUE MAX(r.j)",
    ] {
        assert_eq!(database.run(query), [json!(EDGES)], "{query}");
    }
}

#[test]
fn a_dropped_stream_stops_the_work_and_leaves_no_scratch_file() {
    let spill_folder = TempDir::new().unwrap();
    let database = with_clique(cramped(&spill_folder), 30);
    let (engine, folder) = (database.engine.clone(), spill_folder.path().to_owned());
    // A runtime of its own, so that the tasks that are alive are this query's.
    let runtime =
        tokio::runtime::Builder::new_multi_thread().thread_stack_size(STACK_BYTES).enable_all().build().unwrap();
    let reader = runtime.spawn(async move {
        let request = engine.parse("FROM GRAPH g (a)-[p:E+]->(b) SELECT VALUE b.id").unwrap();
        let mut rows = engine.execute(&request, Inputs::default()).await.unwrap().rows.unwrap();
        while files_in(&folder) == 0 {
            rows.batches.try_next().await.unwrap().expect("there are too many paths to end");
        }
    });
    runtime.block_on(reader).unwrap();

    let leftovers = || (runtime.metrics().num_alive_tasks(), files_in(spill_folder.path()));
    for _ in (0..6000).take_while(|_| leftovers() != (0, 0)) {
        std::thread::sleep(Duration::from_millis(10));
    }
    assert_eq!(leftovers(), (0, 0));
}
