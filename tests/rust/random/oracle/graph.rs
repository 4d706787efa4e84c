//! Small random multigraphs with awkward keys, defined in the engine as the graph `g`.
//!
//! A vertex has `id` and `x`. An edge has `id`, a weight `w` that is never negative, and a weight `z` that may be
//! anything. Rows may be equal in every field.

use itertools::Itertools;
use serde_json::{Value as Json, json};

use super::value::{Value, compare, object};
use crate::random::case::{Case, Dice};

pub const VERTEX_LABELS: [&str; 3] = ["A", "B", "C"];
pub const EDGE_LABELS: [&str; 3] = ["R", "S", "T"];

pub struct Element {
    pub label: &'static str,
    pub row: Json,
}

/// An edge joins as many pairs of vertices as its keys match.
pub struct Connection {
    pub edge: usize,
    pub tail: usize,
    pub head: usize,
}

#[derive(Default)]
pub struct Graph {
    pub vertices: Vec<Element>,
    pub edges: Vec<Element>,
    pub connections: Vec<Connection>,
}

#[derive(Clone, Copy, PartialEq)]
enum Keys {
    Id,
    Text,
    Composite,
    Mixed,
}

impl Keys {
    fn fields(self, stem: &str) -> Vec<String> {
        match self {
            Self::Id if stem == "k" => vec!["id".to_owned()],
            Self::Composite => vec![format!("{stem}1"), format!("{stem}2")],
            _ => vec![stem.to_owned()],
        }
    }

    fn values(self, dice: &mut Dice, number: usize, is_dirty: bool) -> Vec<Value> {
        let mut values = match self {
            Self::Id => vec![json!(number)],
            Self::Text => vec![json!(format!("n{number}"))],
            Self::Composite => vec![json!(number / 2), json!(["even", "odd"][number % 2])],
            Self::Mixed if number % 3 == 2 => vec![json!((number - 1).to_string())],
            Self::Mixed => vec![dice.pick(&[json!(number), json!(number as f64)])],
        }
        .into_iter()
        .map(Some)
        .collect_vec();
        if is_dirty && dice.one_in(12) {
            values[0] = dice.pick(&[None, Some(Json::Null)]);
        }
        values
    }
}

/// A graph, and its schema as a graph with one vertex for each label and one edge for each body.
pub struct World {
    pub graph: Graph,
    pub schema: Graph,
}

impl World {
    pub fn random(case: &mut Case) -> Self {
        let mut world = Self { graph: Graph::default(), schema: Graph::default() };
        let keys = case.dice.pick(&[Keys::Id, Keys::Id, Keys::Id, Keys::Text, Keys::Composite, Keys::Mixed]);
        let is_dirty = case.dice.one_in(2);
        let label_count = case.dice.pick(&[1, 1, 2, 2, 3]);
        let size = [5, 4, 3][label_count - 1];
        let mut elements = Vec::new();
        for label in &VERTEX_LABELS[..label_count] {
            let is_empty = *label != "A" && case.dice.one_in(6);
            let rows = vertex_rows(&mut case.dice, if is_empty { 0 } else { size }, keys, is_dirty);
            let body = define_body(case, label, &rows);
            elements.push(format!("VERTEX (:{label}) PRIMARY KEY ({}) AS {body}", keys.fields("k").join(", ")));
            world.graph.vertices.extend(rows.into_iter().map(|row| Element { label, row }));
            world.schema.vertices.push(Element { label, row: Json::Null });
        }
        let dice = &mut case.dice;
        let others = (0..dice.between(label_count - 1, label_count + 1))
            .map(|_| (dice.pick(&EDGE_LABELS), dice.below(label_count), dice.below(label_count)));
        let bodies = [("R", 0, 0)].into_iter().chain(others).unique().collect_vec();
        for (position, &(label, tail, head)) in bodies.iter().enumerate() {
            let count =
                if position > 0 && case.dice.one_in(8) { 0 } else { case.dice.between(2, 5) + 4 / bodies.len() };
            let rows = edge_rows(&mut case.dice, world.graph.edges.len(), count, size, keys, is_dirty);
            let body = define_body(case, &format!("E{position}"), &rows);
            let ends = [tail, head].map(|end| VERTEX_LABELS[end]);
            let [source, destination] = ["s", "d"].map(|stem| keys.fields(stem).join(", "));
            elements.push(format!(
                "EDGE (:{})-[:{label}]->(:{}) SOURCE KEY ({source}) DESTINATION KEY ({destination}) AS {body}",
                ends[0], ends[1]
            ));
            rows.into_iter().for_each(|row| world.graph.add_edge(Element { label, row }, ends, keys));
            world.schema.edges.push(Element { label, row: Json::Null });
            world.schema.connections.push(Connection { edge: position, tail, head });
        }
        case.execute(&format!("CREATE GRAPH g AS {}", elements.join(",\n  ")));
        world
    }
}

impl Graph {
    fn add_edge(&mut self, edge: Element, labels: [&str; 2], keys: Keys) {
        let matching = |label: &str, stem: &str| {
            let is_match = |vertex: &Element| {
                keys.fields("k").iter().zip(keys.fields(stem)).all(|(own, other)| {
                    compare(&vertex.row.get(own).cloned(), "=", &edge.row.get(other).cloned()) == Some(json!(true))
                })
            };
            self.vertices.iter().positions(|vertex| vertex.label == label && is_match(vertex)).collect_vec()
        };
        let pairs = matching(labels[0], "s").into_iter().cartesian_product(matching(labels[1], "d"));
        self.connections.extend(pairs.map(|(tail, head)| Connection { edge: self.edges.len(), tail, head }));
        self.edges.push(edge);
    }
}

fn sometimes_unknown(dice: &mut Dice, value: Json) -> Value {
    if dice.one_in(6) { dice.pick(&[None, Some(Json::Null)]) } else { Some(value) }
}

fn vertex_rows(dice: &mut Dice, count: usize, keys: Keys, is_dirty: bool) -> Vec<Json> {
    let mut rows: Vec<Json> = Vec::new();
    for id in 0..count {
        let number = if is_dirty && dice.one_in(8) { dice.below(count) } else { id };
        let x = json!(dice.below(4));
        let own = [("id".to_owned(), Some(json!(id))), ("x".to_owned(), sometimes_unknown(dice, x))];
        // An id is never unknown, so that lists of ids can be compared.
        let key = keys.fields("k").into_iter().zip(keys.values(dice, number, is_dirty && keys != Keys::Id));
        let is_twin = is_dirty && id > 0 && dice.one_in(15);
        rows.push(if is_twin { dice.pick(&rows) } else { object(own.into_iter().chain(key)) });
    }
    rows
}

fn edge_rows(dice: &mut Dice, first_id: usize, count: usize, size: usize, keys: Keys, is_dirty: bool) -> Vec<Json> {
    let (mut rows, unit) = (Vec::<Json>::new(), dice.pick(&[None, None, Some(0.5)]));
    for id in first_id..first_id + count {
        let (w, z) = (dice.below(5), json!(dice.below(7) as i64 - 2));
        let w = unit.map_or(json!(w), |unit| json!(w as f64 * unit));
        let own = [("id", Some(json!(id))), ("w", Some(w)), ("z", sometimes_unknown(dice, z))];
        let mut fields = own.map(|(name, value)| (name.to_owned(), value)).to_vec();
        for stem in ["s", "d"] {
            let number = dice.below(size + usize::from(is_dirty));
            fields.extend(keys.fields(stem).into_iter().zip(keys.values(dice, number, is_dirty)));
        }
        rows.push(if !rows.is_empty() && dice.one_in(12) { dice.pick(&rows) } else { object(fields) });
    }
    rows
}

/// Stores the rows in one of several disguises, and gives a body that undoes it.
fn define_body(case: &mut Case, name: &str, rows: &[Json]) -> String {
    let fields = rows.iter().flat_map(|row| row.as_object().unwrap().keys()).unique().collect_vec();
    let with = |name: &'static str, value: Json| {
        rows.iter().cloned().update(move |row| row[name] = value.clone()).collect_vec()
    };
    let columns = fields.iter().map(|field| format!("r.{field}")).join(", ");
    let (stored, body) = match if rows.is_empty() { case.dice.pick(&[0, 5]) } else { case.dice.below(12) } {
        1 => (with("extra", json!("x")), format!("(FROM {name} r SELECT {columns})")),
        2 => {
            let stored = with("keep", json!(false)).into_iter().interleave(with("keep", json!(true)));
            (stored.collect(), format!("(FROM {name} r WHERE r.keep SELECT {columns})"))
        }
        3 => {
            let stored = rows.iter().cloned().update(|row| row["id"] = json!(row["id"].as_i64().unwrap() + 7));
            (stored.collect(), format!("(FROM {name} r SELECT {})", columns.replace("r.id", "r.id - 7 AS id")))
        }
        4 => {
            let halves = ["< 2", ">= 2"].map(|test| format!("FROM {name} r WHERE r.id {test} SELECT VALUE r"));
            (rows.to_vec(), format!("({})", halves.join(" UNION ALL ")))
        }
        5 => return format!("(FROM {} r SELECT VALUE r)", json!(rows)),
        6 => (vec![json!({"items": rows})], format!("(FROM {name} o, o.items r SELECT VALUE r)")),
        _ => (rows.to_vec(), name.to_owned()),
    };
    case.define(name, &stored);
    body
}
