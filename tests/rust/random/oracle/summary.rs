//! Random ends for a query: projections, `DISTINCT`, grouping and aggregates over any rows.

use itertools::Itertools;
use serde_json::{Value as Json, json};

use super::expr::Expr;
use super::value::{Value, aggregate, identity, object, total_order};
use crate::random::case::{Dice, Expected};

/// The clauses that follow `WHERE`, and what they make of the rows.
pub type Summary = (String, Expected);

pub struct Aggregate {
    pub function: &'static str,
    pub is_distinct: bool,
    /// `None` is `*`.
    pub argument: Option<Expr>,
    pub filter: Option<Expr>,
}

impl Aggregate {
    pub const COUNT_ROWS: Self = Self { function: "COUNT", is_distinct: false, argument: None, filter: None };

    pub fn new(function: &'static str, argument: Expr) -> Self {
        Self { function, argument: Some(argument), ..Self::COUNT_ROWS }
    }

    fn random(dice: &mut Dice, scalars: &[Expr]) -> Self {
        let filter = dice.one_in(10).then(|| Expr::random_test(dice, scalars));
        if dice.one_in(3) {
            return Self { filter, ..Self::COUNT_ROWS };
        }
        let plain = Self::new(dice.pick(&["COUNT", "SUM", "SUM", "MIN", "MAX"]), dice.pick(scalars));
        Self { is_distinct: dice.one_in(5), filter, ..plain }
    }

    fn text(&self) -> String {
        let argument = self.argument.as_ref().map_or("*".to_owned(), Expr::to_string);
        let filter = self.filter.iter().map(|test| format!(" FILTER (WHERE {test})")).join("");
        format!("{}({}{argument}){filter}", self.function, if self.is_distinct { "DISTINCT " } else { "" })
    }

    fn of(&self, rows: &[&Json]) -> Json {
        let rows = rows.iter().filter(|row| self.filter.iter().all(|test| test.passes(row)));
        let values = rows.map(|row| self.argument.as_ref().map_or(Some(json!(1)), |argument| argument.of(row)));
        match self.is_distinct {
            true => aggregate(self.function, values.unique_by(identity)),
            false => aggregate(self.function, values),
        }
    }
}

pub fn column_list(columns: &[Expr]) -> String {
    columns.iter().enumerate().map(|(position, column)| format!("{column} AS c{position}")).join(", ")
}

/// The object that [`column_list`] builds.
pub fn project(columns: &[Expr], row: &Json) -> Json {
    numbered(columns.iter().map(|column| column.of(row)))
}

pub fn numbered(values: impl IntoIterator<Item = Value>) -> Json {
    object(values.into_iter().enumerate().map(|(position, value)| (format!("c{position}"), value)))
}

pub fn list(columns: &[Expr], rows: &[Json]) -> Summary {
    let items = rows.iter().map(|row| project(columns, row));
    (format!("SELECT {}", column_list(columns)), Expected::Items(items.collect()))
}

pub fn distinct(columns: &[Expr], rows: &[Json]) -> Summary {
    let items = groups(columns, rows).into_iter().map(|group| project(columns, group[0]));
    (format!("SELECT DISTINCT {}", column_list(columns)), Expected::Items(items.collect()))
}

pub fn groups<'a>(keys: &[Expr], rows: &'a [Json]) -> Vec<Vec<&'a Json>> {
    let groups = rows.iter().into_group_map_by(|row| keys.iter().map(|key| identity(&key.of(row))).collect_vec());
    groups.into_values().collect()
}

pub fn grouped(keys: &[Expr], aggregates: &[Aggregate], rows: &[Json]) -> Summary {
    let names = (0..keys.len()).map(|position| format!("k{position}")).collect_vec();
    let columns = names.iter().cloned().chain(aggregates.iter().map(Aggregate::text));
    let select = columns.enumerate().map(|(position, column)| format!("{column} AS c{position}")).join(", ");
    let (group_by, groups) = match keys {
        [] => (String::new(), vec![rows.iter().collect()]),
        _ => {
            let named = keys.iter().zip(&names).map(|(key, name)| format!("{key} AS {name}")).join(", ");
            (format!("GROUP BY {named} "), groups(keys, rows))
        }
    };
    let items = groups.iter().map(|group| {
        numbered(keys.iter().map(|key| key.of(group[0])).chain(aggregates.iter().map(|it| Some(it.of(group)))))
    });
    (format!("{group_by}SELECT {select}"), Expected::Items(items.collect()))
}

/// Sorts by each key in turn; `true` is descending.
pub fn sorted<'a>(keys: &[(Expr, bool)], rows: impl IntoIterator<Item = &'a Json>) -> Vec<&'a Json> {
    let keyed = rows.into_iter().map(|row| (keys.iter().map(|(key, _)| key.of(row)).collect_vec(), row));
    let sorted = keyed.sorted_by(|(left, _), (right, _)| {
        let orders = keys.iter().zip(left.iter().zip(right)).map(|((_, is_descending), (left, right))| {
            if *is_descending { total_order(right, left) } else { total_order(left, right) }
        });
        orders.fold(std::cmp::Ordering::Equal, std::cmp::Ordering::then)
    });
    sorted.map(|(_, row)| row).collect()
}

pub fn order_by(keys: &[(Expr, bool)]) -> String {
    let keys = keys.iter().map(|(key, is_descending)| format!("{key}{}", if *is_descending { " DESC" } else { "" }));
    format!("ORDER BY {}", keys.format(", "))
}

/// Selects only the keys, so that ties do not show.
pub fn first(keys: &[(Expr, bool)], count: usize, offset: usize, rows: &[Json]) -> Summary {
    let columns = keys.iter().map(|(key, _)| key.clone()).collect_vec();
    let items = sorted(keys, rows).into_iter().skip(offset).take(count).map(|row| project(&columns, row));
    let text = format!("SELECT {} {} LIMIT {count} OFFSET {offset}", column_list(&columns), order_by(keys));
    (text, Expected::Ordered(items.collect()))
}

/// `wholes` may be keys, but cannot be ordered.
pub fn random_aggregation(dice: &mut Dice, scalars: &[Expr], wholes: &[Expr], rows: &[Json]) -> Summary {
    let key_count = dice.pick(&[0, 0, 1, 1, 2]);
    let keys = (0..key_count).map(|_| dice.pick(&[scalars, wholes].concat())).collect_vec();
    let aggregates = match dice.below(3) {
        0 => vec![Aggregate::COUNT_ROWS],
        count => (0..count).map(|_| Aggregate::random(dice, scalars)).collect(),
    };
    grouped(&keys, &aggregates, rows)
}

pub fn random(dice: &mut Dice, scalars: &[Expr], wholes: &[Expr], rows: &[Json]) -> Summary {
    let columns = (0..dice.between(1, 3)).map(|_| dice.pick(scalars)).collect_vec();
    match dice.below(6) {
        0 => list(&[&columns, wholes].concat(), rows),
        1 => distinct(&columns, rows),
        2 => {
            let keys = columns.into_iter().map(|column| (column, dice.one_in(2))).collect_vec();
            first(&keys, dice.below(6), dice.below(2), rows)
        }
        _ => random_aggregation(dice, scalars, wholes, rows),
    }
}
