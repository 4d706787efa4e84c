//! Patterns under every morphism and navigation setting: their matches, and aggregates over them.

use itertools::Itertools;
use quiver_planner::Rule;
use serde_json::{Value as Json, json};

use super::case::{Case, Expected, for_seeds};
use super::oracle::expr::Expr;
use super::oracle::graph::World;
use super::oracle::matching::Matcher;
use super::oracle::pattern::{Clause, Maker, Term};
use super::oracle::summary;
use super::oracle::value::canonical;

const QUERIES_PER_GRAPH: usize = 6;

/// A query up to its `WHERE`, and the rows that this gives.
struct Source {
    text: String,
    rows: Vec<Json>,
    scalars: Vec<Expr>,
    vertices: Vec<Expr>,
}

#[test]
fn matches_are_those_of_brute_force() {
    for_seeds(30, &[Rule::PushFilters, Rule::JoinOrder, Rule::SkipRepeatChecks], |case| {
        let world = World::random(case);
        for _ in 0..QUERIES_PER_GRAPH {
            let Some(Source { text, rows, scalars, vertices }) = source(case, &world, 3, 2) else { continue };
            let (end, expected) = match case.dice.one_in(2) {
                true => ("SELECT *".to_owned(), Expected::Items(rows)),
                false => summary::random(&mut case.dice, &scalars, &vertices, &rows),
            };
            case.check(&format!("{text} {end}"), &expected);
        }
    });
}

#[test]
fn aggregates_over_trees_and_cycles_are_those_of_brute_force() {
    for_seeds(30, &[Rule::GroupByNumber], |case| {
        let world = World::random(case);
        for _ in 0..QUERIES_PER_GRAPH {
            let Some(Source { text, rows, scalars, vertices }) = source(case, &world, 0, 3) else { continue };
            let (end, expected) = summary::random_aggregation(&mut case.dice, &scalars, &vertices, &rows);
            case.check(&format!("{text} {end}"), &expected);
        }
    });
}

#[test]
fn a_vertex_that_is_a_group_key_is_still_that_vertex() {
    for_seeds(12, &[], |case| {
        let world = World::random(case);
        // Of two vertices that are equal in every field, either may stand for their group.
        if world.graph.vertices.iter().map(|vertex| canonical(&vertex.row)).all_unique() {
            for _ in 0..QUERIES_PER_GRAPH {
                check_pattern_after_grouping(case, &world);
            }
        }
    });
}

fn check_pattern_after_grouping(case: &mut Case, world: &World) -> Option<()> {
    let matcher = Matcher::random(case, &world.graph);
    let mut maker = Maker::new(&mut case.dice, &world.schema, 2);
    let outer = [Term::of(vec![maker.chain(1)])];
    maker.vertices.truncate(1);
    let inner = maker.subquery_term();
    Matcher::fits(&world.schema, &[outer[0].clone(), inner.clone()])?.then_some(())?;
    let groups =
        matcher.matches(&outer)?.into_iter().into_group_map_by(|found| matcher.row(&outer, found)["v0"].clone());
    let items = groups.into_iter().map(|(key, group)| {
        Some(json!({"v0": key, "size": group.len(), "onward": matcher.extend(group[..1].to_vec(), &inner)?.len()}))
    });
    let select = format!("SELECT v0, COUNT(*) AS size, (FROM {inner} SELECT VALUE COUNT(*))[0] AS onward");
    case.check(&format!("FROM {} GROUP BY v0 {select}", outer[0]), &Expected::Items(items.collect::<Option<_>>()?));
    Some(())
}

#[test]
fn a_pattern_is_an_error_only_if_no_labels_fit() {
    for_seeds(15, &[], |case| {
        let world = World::random(case);
        for _ in 0..QUERIES_PER_GRAPH {
            let mut maker = Maker::new(&mut case.dice, &world.schema, 2);
            let terms = [Term::of(vec![maker.chain(2)])];
            if Matcher::fits(&world.schema, &terms) == Some(false) {
                case.check(&format!("FROM {} SELECT *", terms[0]), &Expected::Error);
            }
        }
    });
}

/// Prefers patterns that match something, as most random ones do not.
fn source(case: &mut Case, world: &World, path_share: usize, most_chains: usize) -> Option<Source> {
    let matcher = Matcher::random(case, &world.graph);
    let may_be_empty = case.dice.one_in(8);
    (0..30)
        .filter_map(|_| attempt(Maker::new(&mut case.dice, &world.schema, path_share), matcher, most_chains))
        .find(|source| may_be_empty || !source.rows.is_empty())
}

fn attempt(mut maker: Maker, matcher: Matcher, most_chains: usize) -> Option<Source> {
    let mut terms = vec![main_term(&mut maker, most_chains)];
    if maker.dice.one_in(6) {
        terms.push(Term::of(vec![maker.chain(1)]));
    }
    let subqueries = (0..maker.dice.pick(&[0, 0, 0, 1, 1, 2])).map(|_| maker.subquery_term()).collect_vec();
    Matcher::fits(maker.schema, &[&terms[..], &subqueries].concat())?.then_some(())?;

    let found = matcher.matches(&terms)?;
    let mut rows = found.iter().map(|found| matcher.row(&terms, found)).collect_vec();
    let (mut scalars, mut lets, mut tests) = (maker.scalars(), Vec::new(), Vec::new());
    let mut is_kept = vec![true; rows.len()];
    for (position, term) in subqueries.iter().enumerate() {
        let counts = found.iter().map(|found| Some(matcher.extend(vec![found.clone()], term)?.len()));
        let counts = counts.collect::<Option<Vec<_>>>()?;
        if maker.dice.one_in(4) {
            lets.push(format!("n{position} = (FROM {term} SELECT VALUE COUNT(*))[0]"));
            scalars.push(Expr::path(&format!("n{position}")));
            rows.iter_mut().zip(counts).for_each(|(row, count)| row[format!("n{position}")] = json!(count));
        } else {
            let is_negated = !maker.dice.one_in(3);
            tests.push(format!("{}EXISTS (FROM {term} SELECT VALUE 1)", if is_negated { "NOT " } else { "" }));
            is_kept.iter_mut().zip(counts).for_each(|(is_kept, count)| *is_kept &= (count == 0) == is_negated);
        }
    }
    let mut rows = rows.into_iter().zip(is_kept).filter_map(|(row, is_kept)| is_kept.then_some(row)).collect_vec();
    for _ in 0..maker.dice.pick(&[0, 0, 1, 1, 2]) {
        let test = filter(&mut maker, &scalars);
        rows.retain(|row| test.passes(row));
        tests.push(test.to_string());
    }
    let lets = if lets.is_empty() { String::new() } else { format!(" LET {}", lets.join(", ")) };
    let filter = if tests.is_empty() { String::new() } else { format!(" WHERE {}", tests.join(" AND ")) };
    let text = format!("FROM {}{lets}{filter}", terms.iter().join(", "));
    Some(Source { text, rows, scalars, vertices: maker.whole_vertices() })
}

fn main_term(maker: &mut Maker, most_chains: usize) -> Term {
    let mut term = Term::default();
    for position in 0..maker.dice.pick(&[1, 1, 1, 2, 2, 3]) {
        let chain_count =
            if position == 0 { maker.dice.between(1, most_chains) } else { maker.dice.pick(&[1, 1, 1, 2]) };
        let lengths = (0..chain_count).map(|_| maker.dice.pick(&[0, 1, 1, 1, 1, 2, 2, 3])).collect_vec();
        let chains = lengths.into_iter().map(|length| maker.chain(length)).collect();
        term.clauses.push(Clause { is_optional: position > 0 && !maker.dice.one_in(4), chains });
    }
    term
}

fn filter(maker: &mut Maker, scalars: &[Expr]) -> Expr {
    let ids = maker.vertex_fields("id");
    let id = maker.dice.pick(&ids);
    match maker.dice.below(5) {
        0 => id.compare("=", Expr::literal(maker.dice.below(4))),
        1 | 2 => id.compare(maker.dice.pick(&["!=", "<"]), maker.dice.pick(&ids)),
        _ => Expr::random_test(maker.dice, scalars),
    }
}
