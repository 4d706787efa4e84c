//! Every function must give the same answers however its arguments are held: typed or `Any`, constant or not.

use itertools::Itertools;
use quiver_model::{Column, Kind, Result, Status, Type, Value};
use rand::prelude::*;

use super::call;
use super::examples::evaluate;
use crate::registry::with_internal;
use crate::{Function, Volatility};

const ROUNDS: usize = 300;

/// Values that can share a column, with the edges of their type among them.
const POOLS: &[&str] = &[
    "[0, 1, 2, 3, -1, -2]",
    "[0, 1, -1, 64, 9007199254740993, 9223372036854775807, -9223372036854775808]",
    "[int8(0), int8(1), int8(2), int8(127), int8(-128)]",
    "[int32(0), int32(1), int32(-3), int32(2147483647), int32(-2147483648)]",
    "[0.0, -0.0, 1.0, 2.0, 0.1, -2.5, 0.07, 19.99, 1.005]",
    r#"[9007199254740992.0, 1e300, -1e19, 1e-300, double("NaN"), neg(double("NaN")), double("INF"), double("-INF")]"#,
    r#"[float(0), float(1), float(0.1), float(-2.5), float("NaN")]"#,
    "[0.00m, 1.00m, 0.10m, -2.50m, 0.07m, 19.99m]",
    "[0.000m, 1.005m, 9007199254740993.000m, -99999999999999999999999999999999999.999m]",
    "[true, false]",
    r#"["", "a", "b", "ab", " aé😀b ", "a%", "_b", "(a)|b", "$1", "i", "\", "12", "1.5e3", "hex", "0aFF"]"#,
    r#"["2020-02-29", "10:20:30", "2020-02-29T01:02:03.123456789", "P1M", "PT1H", "-P1Y2D"]"#,
    r#"["YYYY-MM-DD", "hh:mm:ss", "EEE MMM D, h a", "month", "week", "+05:30", "Europe/Paris", "mon"]"#,
    r#"[hex(""), hex("00ff"), hex("61")]"#,
    r#"[uuid("00000000-0000-0000-0000-000000000001"), uuid("ffffffff-0000-0000-0000-000000000001")]"#,
    r#"[date("2020-01-31"), date("1969-12-31"), date("-0001-03-01"), date_from_unix_time_in_days(-2147483648)]"#,
    r#"[time("00:00:00"), time("23:59:59.999999999"), time("12:30:00")]"#,
    r#"[datetime("2020-01-31T10:00:00.000001"), datetime("1969-12-31T23:59:59.5"), datetime("290000-01-01")]"#,
    r#"[duration("P1M2D"), duration("-PT1S"), duration("PT0S")]"#,
    r#"[year_month_duration("P1M"), year_month_duration("-P13M")]"#,
    r#"[day_time_duration("PT1H"), day_time_duration("-P400D")]"#,
    "[[], [1], [3, 1, 2, 1], [97, 98], range(-1, 8)]",
    r#"[[datetime("2020-01-31T10:00:00.000001"), null], [date("2020-01-31"), 1.5, 2, missing]]"#,
    "[[], [null], [missing], [1, null, missing], [2, missing], [1, 2], [9223372036854775807, 1]]",
    r#"[<>, <"a", "b", "a">, <"b", null>]"#,
    r#"[[0.1, 1.0, -0.0], [double("NaN"), 2.0, 2.0, 5.0]]"#,
    r#"[[1.50m, 0.07m], [date("2020-01-31")], [1, 1.0, "a", [1], [null], {"a": 1}, null]]"#,
    "[[[1, 2], []], [[1, null]], [[1], null], [[missing]]]",
    r#"[[{"a": 1}, {"b": "x"}], [{"field-name": "a", "field-value": 1}], [{"a": null}]]"#,
    r#"[{}, {"a": 1}, {"a": null}, {"b": "a", "a": 2}, {"ab": {"a": 1, "b": [missing]}, "Edges": [1]}]"#,
    r#"[{"a": 1, "b": 2}, {"a": 3, "b": 2}]"#,
    r#"[1, 1.0, 2.5, 1.50m, "a", "12", true, [1], <1>, {"a": 1}, date("2020-01-31"), datetime("2020-01-31")]"#,
    "[null, missing]",
];

fn pools() -> Vec<Vec<Value>> {
    let listed = POOLS.iter().map(|pool| evaluate(pool).as_items().unwrap().to_vec());
    listed.chain([vec![Value::DateTime(1_580_464_800_000_000_001), Value::DateTime(-1)]]).collect()
}

#[test]
fn typed_columns_agree_with_mixed_ones() {
    let (pools, mut random) = (pools(), StdRng::seed_from_u64(1));
    for function in with_internal() {
        let arities = *function.arity.start()..=(*function.arity.end()).min(function.arity.start() + 2);
        // Few choices of pools suit a function, so half of the rounds stay near one that gave a known result.
        let mut suitable: Vec<usize> = Vec::new();
        for _ in 0..if function.is_internal() { ROUNDS * 10 } else { ROUNDS } {
            let count = random.random_range(arities.clone());
            let mut choose = |position: usize| {
                let is_kept = random.random_bool(0.5);
                suitable
                    .get(position)
                    .copied()
                    .filter(|_| is_kept)
                    .unwrap_or_else(|| random.random_range(0..pools.len()))
            };
            let chosen = (0..count).map(&mut choose).collect_vec();
            let rows = random.random_range(1..6);
            let arguments = chosen.iter().map(|pool| draw(&pools[*pool], rows, &mut random)).collect_vec();
            if function.volatility(count) != Volatility::Volatile && check(function, &arguments, rows, random.random())
            {
                suitable = chosen;
            }
        }
    }
}

/// A constant or a whole column, as a slice of a longer one so that no offset is zero.
fn draw(pool: &[Value], rows: usize, random: &mut StdRng) -> Column {
    let (length, unknowns) = (if random.random_bool(0.3) { 1 } else { rows }, random.random_range(0..3));
    let value = |_| match random.random_range(0..6) {
        0 if unknowns > 0 => Value::Null,
        1 if unknowns > 1 => Value::Missing,
        _ => pool.choose(random).unwrap().clone(),
    };
    let values = (0..=length).map(value).collect_vec();
    Column::from_values(&Type::of_all(pool).kind, &values).unwrap().slice(1, length)
}

/// Returns whether any result was known.
fn check(function: &'static Function, arguments: &[Column], rows: usize, knows_constants: bool) -> bool {
    let mixed = arguments.iter().map(|column| column.cast(&Kind::Any).unwrap()).collect_vec();
    let one_row = |row: usize| {
        let arguments = mixed.iter().map(|column| column.slice(row.min(column.len() - 1), 1)).collect_vec();
        Ok(call(function, &arguments, 1, false)?.remove(0))
    };
    let expected: Result<Vec<Value>> = (0..rows).map(one_row).collect();
    for layout in [arguments, &mixed] {
        let actual = call(function, layout, rows, knows_constants);
        let agrees = match (&actual, &expected) {
            (Ok(actual), Ok(expected)) => actual.iter().zip(expected).all(|(left, right)| are_alike(left, right)),
            (Err(actual), Err(expected)) => actual.status != Status::Internal && expected.status != Status::Internal,
            _ => false,
        };
        let shown = || layout.iter().map(|column| (column.kind().clone(), column.iter().collect_vec())).collect_vec();
        assert!(agrees, "{function:?} of {:?}\n gave {actual:?}\n  not {expected:?}", shown());
    }
    expected.is_ok_and(|values| values.iter().any(|value| !value.is_unknown()))
}

/// Integers may differ in width, as a column that holds several widths has the widest.
fn are_alike(left: &Value, right: &Value) -> bool {
    let are_integers = left.as_integer().is_some() && right.as_integer().is_some();
    left.total_cmp(right).is_eq() && (are_integers || left.type_name() == right.type_name())
}
