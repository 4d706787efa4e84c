//! `WITH RECURSIVE` and recursive views, against running each step by hand.

use itertools::Itertools;
use quiver_planner::Rule;
use serde_json::{Value as Json, json};

use super::case::{Case, Dice, for_seeds};
use super::oracle::expr::Expr;
use super::oracle::summary::{self, Aggregate};
use super::oracle::value::{canonical, is_known, object};
use crate::support::Database;

const QUERIES_PER_TABLE: usize = 6;
const MOST_ROWS: usize = 1500;

/// The recursion `r`, over the edges `e`. Each column has a name, a first value and a next value.
struct Recursion {
    columns: Vec<(&'static str, Expr, Expr)>,
    start_test: Expr,
    step_test: Expr,
    keeps_duplicates: bool,
    names_itself_first: bool,
}

fn arithmetic(left: &str, operator: char, right: Expr) -> Expr {
    let left = Expr::path(left);
    Expr::new(format!("{left} {operator} {right}"), move |row| {
        let numbers = left.of(row)?.as_f64().zip(right.of(row)?.as_f64());
        Some(json!(numbers.map(|(left, right)| if operator == '+' { left + right } else { left * right })))
    })
}

impl Recursion {
    fn random(dice: &mut Dice, is_acyclic: bool) -> Self {
        let path = Expr::path;
        let (mut columns, mut step_test) = match dice.below(5) {
            0 => (vec![("j", path("e.j"), path("e.j"))], path("r.j").compare("=", path("e.i"))),
            1 => (
                vec![("i", path("e.i"), path("e.i")), ("j", path("e.j"), path("r.j"))],
                path("e.j").compare("=", path("r.i")),
            ),
            2 if !is_acyclic => (
                vec![("i", path("e.i"), path("e.j")), ("j", path("e.j"), path("r.i"))],
                path("r.j").compare("=", path("e.i")),
            ),
            _ => (
                vec![("i", path("e.i"), path("r.i")), ("j", path("e.j"), path("e.j"))],
                path("r.j").compare("=", path("e.i")),
            ),
        };
        let keeps_duplicates = !dice.one_in(3);
        let measures = [
            ("total", path("e.w"), arithmetic("r.total", '+', path("e.w"))),
            ("product", path("e.w"), arithmetic("r.product", '*', path("e.w"))),
            ("origin", path("e.w"), path("r.origin")),
        ];
        columns.extend(measures.into_iter().filter(|_| dice.one_in(3)));
        let is_bounded =
            !is_acyclic && (keeps_duplicates || columns.len() > 2 || columns.iter().any(|it| it.0.len() > 1));
        if is_bounded || dice.one_in(4) {
            columns.push(("depth", Expr::literal(1), arithmetic("r.depth", '+', Expr::literal(1))));
        }
        if is_bounded {
            step_test = step_test.connect("AND", path("r.depth").compare("<", Expr::literal(dice.between(2, 4))));
        }
        let edge_fields = ["e.i", "e.j", "e.w"].map(path);
        if dice.one_in(4) {
            let own = columns.iter().map(|(name, ..)| path(&format!("r.{name}")));
            step_test =
                step_test.connect("AND", Expr::random_test(dice, &own.chain(edge_fields.clone()).collect_vec()));
        }
        let start_test = if dice.one_in(4) { Expr::random_test(dice, &edge_fields) } else { Expr::literal(true) };
        Self { columns, start_test, step_test, keeps_duplicates, names_itself_first: dice.one_in(2) }
    }

    fn definition(&self, name: &str) -> String {
        let names = self.columns.iter().map(|(name, ..)| name).join(", ");
        let firsts = self.columns.iter().map(|(name, first, _)| format!("{first} AS {name}")).join(", ");
        // Columns match by position, whatever the step calls them.
        let nexts = summary::column_list(&self.columns.iter().map(|(.., next)| next.clone()).collect_vec());
        let union = if self.keeps_duplicates { "UNION ALL" } else { "UNION" };
        let (start, step) = (&self.start_test, &self.step_test);
        let from = match self.names_itself_first {
            true => format!("{name} r, E e WHERE {step}"),
            false => format!("E e JOIN {name} r ON {step}"),
        };
        format!("{name}({names}) AS (FROM E e WHERE {start} SELECT {firsts} {union} FROM {from} SELECT {nexts})")
    }

    /// Bound to `r`; `None` if there are too many.
    fn rows(&self, edges: &[Json]) -> Option<Vec<Json>> {
        let starts = edges.iter().map(|edge| json!({"e": edge})).filter(|row| self.start_test.passes(row));
        let mut level =
            starts.map(|row| object(self.columns.iter().map(|(name, first, _)| (name, first.of(&row))))).collect_vec();
        let (mut all, mut seen) = (Vec::new(), std::collections::HashSet::new());
        while !level.is_empty() {
            level.retain(|row| self.keeps_duplicates || seen.insert(canonical(row)));
            all.extend(level.iter().map(|row| json!({"r": row})));
            (all.len() <= MOST_ROWS).then_some(())?;
            let pairs = level.iter().cartesian_product(edges).map(|(row, edge)| json!({"r": row, "e": edge}));
            level = pairs
                .filter(|row| self.step_test.passes(row))
                .map(|row| object(self.columns.iter().map(|(name, _, next)| (name, next.of(&row)))))
                .collect();
        }
        Some(all)
    }
}

fn random_edges(dice: &mut Dice, is_acyclic: bool) -> Vec<Json> {
    let (has_unknowns, is_mixed, unit) = (dice.one_in(3), dice.one_in(6), dice.pick(&[None, None, Some(0.5)]));
    let edge = |dice: &mut Dice| {
        let from = dice.below(5);
        let to = if is_acyclic { dice.between(from + 1, 5.min(from + 2)) } else { dice.below(5) };
        let weight = dice.below(6) as i64 - 2;
        let fields =
            [("i", json!(from)), ("j", json!(to)), ("w", unit.map_or(json!(weight), |it| json!(weight as f64 * it)))];
        object(fields.map(|(name, value)| match dice.below(10) {
            0 if has_unknowns => (name, dice.pick(&[None, Some(Json::Null)])),
            1 | 2 if is_mixed => (name, Some(dice.pick(&[json!(value.as_f64()), json!(value.to_string())]))),
            _ => (name, Some(value)),
        }))
    };
    (0..dice.between(4, 12)).map(|_| edge(dice)).collect()
}

#[test]
fn a_recursion_gives_the_rows_of_its_steps() {
    let rules = [
        Rule::FilterRecursion,
        Rule::PruneRecursion,
        Rule::DistinctRecursion,
        Rule::AggregateRecursion,
        Rule::ReverseRecursion,
    ];
    for_seeds(40, &rules, |case| {
        let is_acyclic = !case.dice.one_in(3);
        let edges = random_edges(&mut case.dice, is_acyclic);
        case.define("E", &edges);
        for _ in 0..QUERIES_PER_TABLE {
            let recursion = Recursion::random(&mut case.dice, is_acyclic);
            if let Some(rows) = recursion.rows(&edges) {
                check_question(case, &recursion, rows, &edges);
            }
        }
    });
}

fn check_question(case: &mut Case, recursion: &Recursion, mut rows: Vec<Json>, edges: &[Json]) {
    let mut query = format!("WITH RECURSIVE {} FROM Closure r", recursion.definition("Closure"));
    if case.dice.one_in(5) {
        case.execute(&format!("CREATE OR REPLACE RECURSIVE VIEW {}", recursion.definition("Stored")));
        query = "FROM Stored r".to_owned();
    }
    let dice = &mut case.dice;
    let mut scalars = recursion.columns.iter().map(|(name, ..)| Expr::path(&format!("r.{name}"))).collect_vec();
    if dice.one_in(3) {
        let on = dice.pick(&scalars).compare("=", Expr::path("f.i"));
        let pairs = rows.iter().cartesian_product(edges).map(|(row, edge)| json!({"r": row["r"], "f": edge}));
        rows = pairs.filter(|row| on.passes(row)).collect();
        query += &format!(" JOIN E f ON {on}");
        scalars.push(Expr::path("f.w"));
    }
    if dice.one_in(2) {
        let test = match dice.below(5) {
            0 => dice.pick(&scalars).map("# IS KNOWN", |value| Some(json!(is_known(&value)))),
            1 | 2 => dice.pick(&scalars).compare("=", Expr::literal(dice.below(4))),
            _ => Expr::random_test(dice, &scalars),
        };
        rows.retain(|row| test.passes(row));
        query += &format!(" WHERE {test}");
    }
    let (end, expected) = match dice.below(3) {
        0 => {
            let keys = scalars.iter().take(2).filter(|_| dice.one_in(2)).cloned().collect_vec();
            let measures = [
                ("SUM", "product"),
                ("MIN", "total"),
                ("MAX", "total"),
                ("MIN", "depth"),
                ("SUM", "origin"),
                ("SUM", "total"),
                ("COUNT", "total"),
            ];
            let measures = measures.into_iter().filter(|(_, name)| recursion.columns.iter().any(|it| it.0 == *name));
            let measures = measures.map(|(function, name)| Aggregate::new(function, Expr::path(&format!("r.{name}"))));
            summary::grouped(
                &keys,
                &measures.filter(|_| !dice.one_in(3)).chain([Aggregate::COUNT_ROWS]).collect_vec(),
                &rows,
            )
        }
        _ => summary::random(dice, &scalars, &[], &rows),
    };
    case.check(&format!("{query} {end}"), &expected);
}

#[test]
fn a_recursion_that_is_not_linear_is_an_error() {
    let database = Database::new();
    database.define("E", &[json!({"i": 1, "j": 2}), json!({"i": 2, "j": 3})]);
    for step in [
        "FROM r a, r b WHERE a.j = b.i SELECT a.i, b.j",
        "FROM r a, E e WHERE a.j = e.i AND NOT EXISTS (FROM r b WHERE b.j = e.j SELECT VALUE 1) SELECT a.i, e.j",
        "FROM E e WHERE e.i IN (FROM r SELECT VALUE r.j) SELECT e.i, e.j",
    ] {
        let query = format!("WITH RECURSIVE r(i, j) AS (FROM E e SELECT e.i, e.j UNION {step}) FROM r SELECT VALUE r");
        let error = database.try_run(&query, &[]).expect_err(step);
        assert!(error.status == quiver_model::Status::InvalidArgument && error.message.contains("linear"), "{error:?}");
    }
}
