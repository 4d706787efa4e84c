//! Joins, correlated subqueries, grouping and set operations over data with NULL, MISSING and mixed types.

use itertools::Itertools;
use quiver_planner::Rule;
use serde_json::{Value as Json, json};

use super::case::{Case, Dice, Expected, for_seeds};
use super::oracle::expr::Expr;
use super::oracle::summary;
use super::oracle::value::{aggregate, canonical, compare, object};

const QUERIES_PER_DATABASE: usize = 6;
const TABLES: usize = 3;

fn random_tables(case: &mut Case) -> Vec<Vec<Json>> {
    let numbers = (0..4).map(|number| Some(json!(number))).collect_vec();
    let unknowns = [None, Some(Json::Null)];
    let domains = [
        numbers.clone(),
        [&numbers[..], &unknowns].concat(),
        [0.0, 1.0, 1.5, 2.0].map(|number| Some(json!(number))).to_vec(),
        [&numbers[..3], &unknowns, &[json!(1.0), json!("1"), json!("a"), json!(true)].map(Some)].concat(),
        vec![Some(json!("1")), Some(json!("a")), None],
    ];
    let table = |number| {
        let columns = ["a", "b"].map(|name| (name, &domains[case.dice.pick(&[0, 1, 1, 1, 2, 3, 3, 4])]));
        let rows = (0..case.dice.below(9)).map(|id| {
            let fields = columns.map(|(name, domain)| (name, case.dice.pick(domain)));
            object([("id", Some(json!(id)))].into_iter().chain(fields))
        });
        let rows = rows.collect_vec();
        case.define(&format!("T{number}"), &rows);
        rows
    };
    (0..TABLES).map(table).collect()
}

fn fields(variable: &str) -> Vec<Expr> {
    ["id", "a", "b"].iter().map(|field| Expr::path(&format!("{variable}.{field}"))).collect()
}

fn with(row: &Json, variable: &str, value: &Json) -> Json {
    let mut row = row.clone();
    row[variable] = value.clone();
    row
}

fn join_test(dice: &mut Dice, left: &[Expr], right: &[Expr]) -> Expr {
    let (equal, other) =
        (dice.pick(left).compare("=", dice.pick(right)), Expr::random_test(dice, &[left, right].concat()));
    match dice.below(6) {
        0 => other,
        1 => equal.connect("AND", other),
        2 => equal.connect("AND", dice.pick(right).compare("=", dice.pick(left))),
        _ => equal,
    }
}

fn join(kind: &str, left: &[Json], variable: &str, right: &[Json], on: &Expr) -> Vec<Json> {
    let is_match = |row: &Json, item: &Json| on.passes(&with(row, variable, item));
    let pairs = left.iter().cartesian_product(right).filter(|(row, item)| is_match(row, item));
    let mut rows = pairs.map(|(row, item)| with(row, variable, item)).collect_vec();
    if matches!(kind, "LEFT" | "FULL") {
        rows.extend(left.iter().filter(|row| !right.iter().any(|item| is_match(row, item))).cloned());
    }
    if matches!(kind, "RIGHT" | "FULL") {
        let lonely = right.iter().filter(|item| !left.iter().any(|row| is_match(row, item)));
        rows.extend(lonely.map(|item| json!({variable: item})));
    }
    rows
}

fn correlated_subquery(dice: &mut Dice, tables: &[Vec<Json>], outer: &[Expr]) -> Expr {
    let (number, inner) = (dice.below(TABLES), fields("s"));
    let (table, test, column) = (tables[number].clone(), join_test(dice, outer, &inner), dice.pick(&inner));
    let from = format!("FROM T{number} s WHERE {test}");
    let matches =
        move |row: &Json| table.iter().map(|item| with(row, "s", item)).filter(|it| test.passes(it)).collect_vec();
    match dice.below(5) {
        0 => {
            Expr::new(format!("(NOT EXISTS ({from} SELECT VALUE 1))"), move |row| Some(json!(matches(row).is_empty())))
        }
        1 => {
            let function = dice.pick(&["COUNT", "SUM", "MIN"]);
            Expr::new(format!("({from} SELECT VALUE {function}({column}))[0]"), move |row| {
                Some(aggregate(function, matches(row).iter().map(|row| column.of(row))))
            })
        }
        2 => {
            let sought = dice.pick(outer);
            Expr::new(
                format!("(SOME item IN ({from} SELECT VALUE {column}) SATISFIES item = {sought} END)"),
                move |row| {
                    let is_equal = |inner: &Json| compare(&column.of(inner), "=", &sought.of(row)) == Some(json!(true));
                    Some(json!(matches(row).iter().any(is_equal)))
                },
            )
        }
        _ => {
            let keys = [(dice.pick(&inner), dice.one_in(2)), (Expr::path("s.id"), dice.one_in(2))];
            let (count, offset, place) = (dice.between(1, 3), dice.below(2), dice.pick(&[0, 0, 1]));
            let order = summary::order_by(&keys);
            Expr::new(
                format!("({from} SELECT VALUE {column} {order} LIMIT {count} OFFSET {offset})[{place}]"),
                move |row| {
                    column.of(summary::sorted(&keys, &matches(row)).into_iter().skip(offset).take(count).nth(place)?)
                },
            )
        }
    }
}

#[test]
fn joins_subqueries_and_groups_are_those_of_nested_loops() {
    for_seeds(35, &[Rule::PushFilters, Rule::JoinOrder], |case| {
        let tables = random_tables(case);
        for _ in 0..QUERIES_PER_DATABASE {
            let dice = &mut case.dice;
            let mut query = "FROM T0 t0".to_owned();
            let mut rows = tables[0].iter().map(|item| json!({"t0": item})).collect_vec();
            let mut scalars = fields("t0");
            for variable in ["t1", "t2"].into_iter().take(dice.below(3)) {
                let (number, kind) =
                    (dice.below(TABLES), dice.pick(&["INNER", "INNER", "LEFT", "LEFT", "RIGHT", "FULL"]));
                let on = join_test(dice, &scalars, &fields(variable));
                rows = join(kind, &rows, variable, &tables[number], &on);
                query += &format!(" {kind} JOIN T{number} {variable} ON {on}");
                scalars.extend(fields(variable));
            }
            if dice.one_in(2) {
                let subquery = correlated_subquery(dice, &tables, &scalars);
                query += &format!(" LET q = {subquery}");
                scalars.extend(vec![Expr::new("q".to_owned(), move |row| subquery.of(row)); scalars.len()]);
            }
            if dice.one_in(2) {
                let test = Expr::random_test(dice, &scalars);
                rows.retain(|row| test.passes(row));
                query += &format!(" WHERE {test}");
            }
            let (end, expected) = summary::random(dice, &scalars, &[Expr::path("t0")], &rows);
            case.check(&format!("{query} {end}"), &expected);
        }
    });
}

#[test]
fn set_operations_compare_by_the_total_order() {
    for_seeds(10, &[], |case| {
        let tables = random_tables(case);
        for operator in ["UNION ALL", "UNION", "INTERSECT", "EXCEPT"] {
            let width = case.dice.between(1, 2);
            let [(left_text, left), (right_text, right)] = [0, 1].map(|number| {
                let columns = (0..width).map(|_| case.dice.pick(&fields("t"))).collect_vec();
                let items = tables[number].iter().map(|item| summary::project(&columns, &json!({"t": item})));
                (format!("FROM T{number} t SELECT {}", summary::column_list(&columns)), items.collect_vec())
            });
            let is_shared = |item: &Json| right.iter().map(canonical).contains(&canonical(item));
            let items = match operator {
                "UNION ALL" => [left, right].concat(),
                "UNION" => left.into_iter().chain(right).unique_by(canonical).collect(),
                _ => left
                    .into_iter()
                    .filter(|item| is_shared(item) == (operator == "INTERSECT"))
                    .unique_by(canonical)
                    .collect(),
            };
            case.check(&format!("{left_text} {operator} {right_text}"), &Expected::Items(items));
        }
    });
}
