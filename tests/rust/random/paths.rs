//! Modes, selectors and regular paths, and the idioms that become searches, with near misses that must not.

use itertools::Itertools;
use quiver_planner::Rule;
use serde_json::{Value as Json, json};

use super::case::{Case, Dice, Expected, for_seeds};
use super::oracle::expr::Expr;
use super::oracle::graph::World;
use super::oracle::matching::Matcher;
use super::oracle::pattern::{Chain, Maker, Selector, Term};
use super::oracle::summary::{self, Aggregate, Summary};
use super::oracle::value::object;

const QUERIES_PER_GRAPH: usize = 6;
const MODES: [Option<&str>; 4] = [None, Some("WALK"), Some("TRAIL"), Some("ACYCLIC")];

/// Terms of which the last is one path, with the names of that path and its ends.
struct Question {
    terms: Vec<Term>,
    ends: [String; 2],
    path: String,
}

impl Question {
    fn random(dice: &mut Dice, world: &World, selector: Option<Selector>, mode: Option<&'static str>) -> Self {
        loop {
            let mut maker = Maker::new(dice, &world.schema, 0);
            let is_fed = maker.dice.one_in(4);
            let length = maker.dice.below(2);
            let mut terms = Vec::from_iter(is_fed.then(|| Term::of(vec![maker.chain(length)])));
            let start = if is_fed { maker.known_vertex() } else { maker.new_vertex(true) };
            let end = if maker.dice.one_in(if is_fed { 2 } else { 8 }) {
                maker.known_vertex()
            } else {
                maker.new_vertex(true)
            };
            let regex = if maker.dice.one_in(3) { maker.regular_path() } else { maker.plain_path() };
            let mut link = maker.link(regex, true);
            link.cost = (matches!(selector, Some(Selector::Cheapest(_))) || maker.dice.one_in(4)).then_some("w");
            let (ends, path) = ([&start, &end].map(|end| format!("v{}", end.number)), format!("e{}", link.number));
            terms.push(Term {
                selector,
                mode,
                ..Term::of(vec![Chain { vertices: vec![start, end], links: vec![link] }])
            });
            if Matcher::fits(&world.schema, &terms) == Some(true) {
                return Self { terms, ends, path };
            }
        }
    }

    fn from(&self) -> String {
        format!("FROM {}", self.terms.iter().join(", "))
    }

    fn is_endless(&self) -> bool {
        let term = self.terms.last().unwrap();
        term.mode == Some("WALK") && term.chains().any(|chain| chain.links[0].regex.is_unbounded())
    }

    fn with_selector(&self, selector: Option<Selector>) -> Vec<Term> {
        let mut terms = self.terms.clone();
        terms.last_mut().unwrap().selector = selector;
        terms
    }

    fn end_ids(&self) -> Vec<Expr> {
        self.ends.iter().map(|end| Expr::path(&format!("{end}.id"))).collect()
    }

    fn keys(&self, dice: &mut Dice) -> Vec<Expr> {
        let field = dice.pick(&["", "", ".id", ".id", ".x"]);
        let keys = self.ends.iter().unique().map(|end| Expr::path(&format!("{end}{field}")));
        keys.skip(usize::from(dice.one_in(6))).collect()
    }

    fn has_cost(&self) -> bool {
        self.terms.last().unwrap().chains().any(|chain| chain.links[0].cost.is_some())
    }

    fn measure(&self, dice: &mut Dice) -> Expr {
        let measure = match dice.below(5) {
            0 | 1 => Expr::hops(&self.path),
            2 | 3 => Expr::weight(&self.path, "w"),
            _ => Expr::weight(&self.path, "z"),
        };
        if dice.one_in(3) { measure.abs() } else { measure }
    }
}

#[test]
fn modes_and_selectors_choose_the_right_paths() {
    for_seeds(30, &[], |case| {
        let world = World::random(case);
        for _ in 0..QUERIES_PER_GRAPH {
            let matcher = Matcher::random(case, &world.graph);
            let count = case.dice.between(1, 3);
            let selectors =
                [Selector::Any, Selector::AllShortest, Selector::Shortest(count), Selector::Cheapest(count)];
            let selector = (!case.dice.one_in(4)).then(|| case.dice.pick(&selectors));
            let mode = case.dice.pick(&MODES);
            let question = Question::random(&mut case.dice, &world, selector, mode);
            check_selection(case, matcher, &question, selector);
            check_in_subquery(case, matcher, &question);
        }
    });
}

fn check_selection(case: &mut Case, matcher: Matcher, question: &Question, selector: Option<Selector>) -> Option<()> {
    let (from, path) = (question.from(), &question.path);
    if selector.is_none() && question.is_endless() {
        case.check(&format!("{from} SELECT *"), &Expected::Error);
        let (end, expected) =
            summary::distinct(&question.end_ids(), &matcher.rows(&question.with_selector(Some(Selector::Any)))?);
        case.check(&format!("{from} {end}"), &expected);
        return Some(());
    }
    let mut rows = matcher.rows(&question.terms)?;
    let measure = match selector {
        None | Some(Selector::AllShortest) => {
            case.check(&format!("{from} SELECT *"), &Expected::Items(rows.clone()));
            Expr::hops(path)
        }
        Some(Selector::Any) => Expr::literal(1),
        Some(Selector::Shortest(_)) => Expr::hops(path),
        Some(Selector::Cheapest(_)) => Expr::cost(path),
    };
    // Where there is a choice, any will do; but a path that is chosen must be one.
    if !matches!(selector, None | Some(Selector::AllShortest)) && !question.is_endless() {
        let all = matcher.rows(&question.with_selector(Some(Selector::Shortest(usize::MAX))))?;
        case.check(&format!("{from} SELECT *"), &Expected::Among(all, rows.len()));
    }
    let scalars = [question.end_ids(), vec![measure]].concat();
    let test = if case.dice.one_in(2) { Expr::random_test(&mut case.dice, &scalars) } else { Expr::literal(true) };
    rows.retain(|row| test.passes(row));
    let (end, expected) = match case.dice.one_in(3) {
        true => summary::random(&mut case.dice, &scalars, &[], &rows),
        false => summary::list(&scalars, &rows),
    };
    case.check(&format!("{from} WHERE {test} {end}"), &expected);
    Some(())
}

/// The path's ends come from an outer query.
fn check_in_subquery(case: &mut Case, matcher: Matcher, question: &Question) -> Option<()> {
    let [outer, inner] = &question.terms[..] else { return None };
    let is_counted = inner.selector.is_some() || !(question.is_endless() || case.dice.one_in(2));
    let (subquery, term) = match is_counted {
        true => (format!("(FROM {inner} SELECT VALUE COUNT(*))[0]"), inner.clone()),
        false => {
            (format!("EXISTS (FROM {inner} SELECT VALUE 1)"), Term { selector: Some(Selector::Any), ..inner.clone() })
        }
    };
    // A selector would free the ends, so the oracle uses one only where a mode has done so already.
    let term = if inner.mode.is_some() { &term } else { inner };
    let mut items = Vec::new();
    for found in matcher.matches(&question.terms[..1])? {
        let mut row = matcher.row(&question.terms[..1], &found);
        let count = matcher.extend(vec![found], term)?.len();
        row["answer"] = if is_counted { json!(count) } else { json!(count > 0) };
        items.push(row);
    }
    case.check(&format!("FROM {outer} LET answer = {subquery} SELECT *"), &Expected::Items(items));
    Some(())
}

#[test]
fn idioms_mean_listing_every_path_and_then_choosing() {
    for_seeds(40, &[Rule::Reach, Rule::Shortest, Rule::Cheapest], |case| {
        let world = World::random(case);
        for _ in 0..QUERIES_PER_GRAPH {
            let matcher = Matcher::random(case, &world.graph);
            let mode = if case.dice.one_in(2) { case.dice.pick(&MODES) } else { None };
            let question = Question::random(&mut case.dice, &world, None, mode);
            if !question.is_endless()
                && let Some(rows) = matcher.rows(&question.terms)
            {
                check_idiom(case, &question, rows);
            }
        }
    });
}

fn check_idiom(case: &mut Case, question: &Question, mut rows: Vec<Json>) {
    let mut from = disguised_source(case, question);
    let dice = &mut case.dice;
    let mut measure = question.measure(dice);
    let is_grouped_as = dice.one_in(3);
    if !is_grouped_as && question.has_cost() && dice.one_in(2) {
        measure = Expr::cost(&question.path);
    }
    if !is_grouped_as && dice.one_in(3) {
        from += &format!("{} m = {measure}", if from.contains(" r LET ") { "," } else { " LET" });
        measure = Expr::new("m".to_owned(), move |row| measure.of(row));
    }
    if dice.one_in(3) {
        let test = match dice.below(3) {
            0 => Expr::random_test(dice, &question.end_ids()),
            _ => question
                .measure(dice)
                .compare(dice.pick(&["<", "<=", "<=", "=", ">", "!="]), Expr::literal(dice.below(4))),
        };
        rows.retain(|row| test.passes(row));
        from += &format!(" WHERE {test}");
    }
    let keys = question.keys(dice);
    let far_id = question.end_ids().remove(1);
    let (end, expected) = match dice.below(9) {
        _ if is_grouped_as && !keys.is_empty() => first_of_each_group(dice, question, &keys, &measure, &rows),
        0 => {
            return case
                .check(&format!("EXISTS ({from} SELECT VALUE 1)"), &Expected::Items(vec![json!(!rows.is_empty())]));
        }
        1 if !keys.is_empty() => summary::distinct(&keys, &rows),
        2 if !keys.is_empty() => summary::grouped(&keys, &[], &rows),
        3 => {
            let aggregate = Aggregate::new(dice.pick(&["COUNT", "SUM", "MAX"]), far_id);
            summary::grouped(
                &keys[..keys.len().min(1)],
                &[Aggregate { is_distinct: !dice.one_in(4), ..aggregate }],
                &rows,
            )
        }
        4 => summary::first(&[(measure, dice.one_in(5)), (far_id, false)], dice.between(1, 4), dice.below(2), &rows),
        5 => {
            let other = Aggregate::new(dice.pick(&["MIN", "MAX", "COUNT"]), question.measure(dice));
            summary::grouped(&keys, &[Aggregate::new("MIN", measure), other], &rows)
        }
        6 => summary::random(dice, &[question.end_ids(), vec![measure]].concat(), &[], &rows),
        _ => summary::grouped(&keys, &[Aggregate::new("MIN", measure)], &rows),
    };
    case.check(&format!("{from} {end}"), &expected);
}

/// A `FROM` clause that binds the path and its ends, perhaps by way of a subquery or a view.
fn disguised_source(case: &mut Case, question: &Question) -> String {
    let names = question.ends.iter().chain([&question.path]).unique().collect_vec();
    let select =
        format!("{} SELECT {}", question.from(), names.iter().map(|name| format!("{name} AS my_{name}")).join(", "));
    let source = match case.dice.below(8) {
        0 => format!("({select})"),
        1 => {
            case.execute(&format!("CREATE OR REPLACE VIEW Paths AS {select}"));
            "Paths".to_owned()
        }
        _ => return question.from(),
    };
    format!("FROM {source} r LET {}", names.iter().map(|name| format!("{name} = r.my_{name}")).join(", "))
}

fn first_of_each_group(dice: &mut Dice, question: &Question, keys: &[Expr], measure: &Expr, rows: &[Json]) -> Summary {
    let path = &question.path;
    let mut order = vec![(measure.clone(), dice.one_in(8))];
    let shown = if dice.one_in(3) { Expr::ids(path, "Edges") } else { measure.clone() };
    if shown.to_string() != measure.to_string() {
        order.push((shown.clone(), false));
    }
    let (count, offset) = (dice.between(1, 3), usize::from(dice.one_in(5)));
    let first = match order.len() == 1 && dice.one_in(2) {
        true => format!("LET c = {measure} SELECT VALUE c ORDER BY c{}", if order[0].1 { " DESC" } else { "" }),
        false => format!("SELECT VALUE {shown} {}", summary::order_by(&order)),
    };
    let first = first.replace(&format!("{path}."), &format!("member.{path}."));
    let is_counted = dice.one_in(8);
    let items = summary::groups(keys, rows).into_iter().map(|group| {
        let best = summary::sorted(&order, group.iter().copied()).into_iter().skip(offset).take(count);
        let mut item = summary::project(keys, group[0]);
        let size = is_counted.then(|| json!(group.len()));
        item["rest"] = object([("best", Some(best.map(|row| json!(shown.of(row))).collect())), ("size", size)]);
        item
    });
    let text = format!(
        "GROUP BY {} GROUP AS members SELECT {}, {{\"best\": (FROM members member {first} LIMIT {count} OFFSET {offset}){}}} AS rest",
        summary::column_list(keys),
        (0..keys.len()).map(|position| format!("c{position}")).join(", "),
        if is_counted { ", \"size\": LEN(members)" } else { "" },
    );
    (text, Expected::Items(items.collect()))
}
