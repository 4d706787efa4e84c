//! Aggregates over the items of one collection. The forms that take the rows of a group belong to the executor.

use std::cmp::Ordering;

use itertools::Itertools;
use quiver_model::{Column, Error, Kind, Result, Type, Value};

use crate::Sum;
use crate::adapt::{Batch, Body, collect, lenient};
use crate::operators::comparison::order;
use crate::operators::items::lengths;
use crate::registry::Registry;

struct Aggregate {
    names: &'static str,
    meaning: &'static str,
    /// From that of the items.
    kind: fn(&Kind) -> Kind,
    /// Whether the strict form is NULL when an item is not a number.
    skips_non_numbers: bool,
    /// Gets the known items.
    compute: fn(&[&Value]) -> Result<Value>,
}

const fn statistic(names: &'static str, meaning: &'static str, compute: fn(&[&Value]) -> Result<Value>) -> Aggregate {
    Aggregate { names, meaning, kind: |_| Kind::Double, skips_non_numbers: false, compute }
}

const AGGREGATES: &[Aggregate] = &[
    Aggregate { kind: sum_kind, skips_non_numbers: true, ..statistic("sum", "sum", |items| sum(items)?.finish()) },
    Aggregate { skips_non_numbers: true, ..statistic("avg", "mean", mean) },
    Aggregate { kind: Kind::clone, ..statistic("min", "least", |items| Ok(extreme(items, Ordering::Less))) },
    Aggregate { kind: Kind::clone, ..statistic("max", "greatest", |items| Ok(extreme(items, Ordering::Greater))) },
    Aggregate { skips_non_numbers: true, ..statistic("median", "median", |items| Ok(median(items))) },
    statistic("var_samp variance variance_samp", "sample variance", |items| moment(items, |it| it.variance(1.0))),
    statistic("var_pop variance_pop", "population variance", |items| moment(items, |it| it.variance(0.0))),
    statistic("stddev_samp stddev", "sample standard deviation", |items| {
        moment(items, |it| Some(it.variance(1.0)?.sqrt()))
    }),
    statistic("stddev_pop", "population standard deviation", |items| {
        moment(items, |it| Some(it.variance(0.0)?.sqrt()))
    }),
    statistic("skewness", "skewness", |items| moment(items, |it| it.standardized(3))),
    statistic("kurtosis", "excess kurtosis", |items| moment(items, |it| Some(it.standardized(4)? - 3.0))),
];

pub fn register(registry: &mut Registry) {
    let count = |_: &[Type]| Type::known(Kind::BigInt);
    registry.add("array_count(c)", "The number of known items.", Body::columns(count, count_known));
    registry.add("strict_count(c)", "The number of items, known or not.", Body::columns(count, count_all));
    for aggregate in AGGREGATES {
        let signature =
            |prefix| format!("{}(c)", aggregate.names.split(' ').map(|name| format!("{prefix}_{name}")).join(" "));
        let meaning = aggregate.meaning;
        registry.add(&signature("array"), &format!("The {meaning} of the known items."), aggregate.body(false));
        registry.add(
            &signature("strict"),
            &format!("The {meaning} of the items. NULL if one is unknown."),
            aggregate.body(true),
        );
    }
}

impl Aggregate {
    fn body(&'static self, is_strict: bool) -> Body {
        let typing = |types: &[Type]| Type::known((self.kind)(&types[0].item().kind)).or_null();
        lenient(typing, move |row| {
            let items = row[0].as_items().unwrap_or_default();
            let is_skipped = |item: &Value| item.is_unknown() || self.skips_non_numbers && item.as_number().is_none();
            let kept = items.iter().filter(|item| !is_skipped(item)).collect_vec();
            if kept.is_empty() || is_strict && kept.len() < items.len() {
                Ok(Value::Null)
            } else {
                (self.compute)(&kept)
            }
        })
    }
}

fn count_all(batch: &Batch) -> Result<Column> {
    let lengths = lengths(&batch.arguments[0]);
    collect(batch.rows, |row| Some(lengths[row]))
}

fn count_known(batch: &Batch) -> Result<Column> {
    let (offsets, items) = batch.arguments[0].items()?;
    collect(batch.rows, |row| {
        let (start, length) = (offsets[row] as usize, (offsets[row + 1] - offsets[row]) as usize);
        Some((length - items.values().nulls().map_or(0, |nulls| nulls.slice(start, length).null_count())) as i64)
    })
}

fn sum_kind(item: &Kind) -> Kind {
    match item {
        Kind::Float | Kind::Double => Kind::Double,
        Kind::Decimal(_) | Kind::Any => item.clone(),
        _ => Kind::BigInt,
    }
}

fn sum(items: &[&Value]) -> Result<Sum> {
    let mut sum = Sum::default();
    items.iter().try_for_each(|item| sum.add(item))?;
    Ok(sum)
}

fn mean(items: &[&Value]) -> Result<Value> {
    Ok(Value::Double(sum(items)?.to_f64() / items.len() as f64))
}

/// The first item that no other lies on the `wanted` side of. NULL if there are none, or `<` cannot compare them.
pub fn extreme(items: &[&Value], wanted: Ordering) -> Value {
    let best = items.first().and_then(|first| {
        items.iter().try_fold(first, |best, item| Some(if order(item, best)? == wanted { item } else { best }))
    });
    best.map_or(Value::Null, |best| Value::clone(best))
}

fn median(items: &[&Value]) -> Value {
    let numbers =
        items.iter().filter_map(|item| item.as_number()).sorted_by(|left, right| left.compare(*right)).collect_vec();
    Value::Double(numbers[(numbers.len() - 1) / 2].to_f64().midpoint(numbers[numbers.len() / 2].to_f64()))
}

/// How far each number is from the mean.
struct Deviations(Vec<f64>);

impl Deviations {
    fn sum_of_powers(&self, power: i32) -> f64 {
        self.0.iter().map(|deviation| deviation.powi(power)).sum()
    }

    fn variance(&self, lost_freedom: f64) -> Option<f64> {
        let freedom = self.0.len() as f64 - lost_freedom;
        (freedom > 0.0).then(|| self.sum_of_powers(2) / freedom)
    }

    fn standardized(&self, power: i32) -> Option<f64> {
        let variance = self.variance(0.0).filter(|variance| self.0.len() >= 3 && *variance != 0.0)?;
        Some(self.sum_of_powers(power) / self.0.len() as f64 / variance.powf(f64::from(power) / 2.0))
    }
}

fn moment(items: &[&Value], measure: fn(&Deviations) -> Option<f64>) -> Result<Value> {
    let number = |item: &&Value| match item.as_number() {
        Some(number) => Ok(number.to_f64()),
        None => Err(Error::invalid(format!("needs numbers, but got a value of type {}", item.type_name()))),
    };
    let numbers: Vec<f64> = items.iter().map(number).try_collect()?;
    // Measuring from the first number keeps equal numbers from gaining a variance by rounding.
    let offsets = numbers.iter().map(|number| number - numbers[0]);
    let mean = offsets.clone().sum::<f64>() / numbers.len() as f64;
    Ok(measure(&Deviations(offsets.map(|offset| offset - mean).collect())).map_or(Value::Null, Value::Double))
}
