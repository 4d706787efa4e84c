//! Functions that choose among their arguments.

use std::cmp::Ordering;

use arrow::buffer::BooleanBuffer;
use itertools::Itertools;
use quiver_model::vector::set_places;
use quiver_model::{Column, Kind, Result, Type, Value};

use super::aggregate::extreme;
use crate::adapt::{Batch, Body, filled, lenient, missing_rows, null_rows, nulled, row_mask, spread, values};
use crate::operators::comparison::{Comparison, are_ordered, equals};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    for (names, unknown, skipped) in [
        ("if_null", "NULL", Skipped { null: true, missing: false }),
        ("if_missing", "MISSING", Skipped { null: false, missing: true }),
        ("if_missing_or_null coalesce", "NULL or MISSING", Skipped { null: true, missing: true }),
    ] {
        let body = Body::columns(move |types| skipped.result_type(types), move |batch| skipped.first_other(batch));
        registry.add(
            &format!("{names}([x, …])"),
            &format!("The first argument that is not {unknown}, or else NULL."),
            body,
        );
    }
    let mut add_number_choice = |name: &str, what: &str, is_skipped: fn(f64) -> bool| {
        let choose = move |row: &[Value]| {
            let skips =
                |value: &Value| *value == Value::Missing || value.as_number().is_some_and(|it| is_skipped(it.to_f64()));
            row.iter().find(|value| !skips(value)).filter(|value| value.as_number().is_some()).cloned()
        };
        let summary = format!("The first argument that is neither MISSING nor {what}. NULL if that is not a number.");
        registry.add(&format!("{name}(x, y, …)"), &summary, lenient(any_known, choose));
    };
    add_number_choice("if_inf", "infinite", f64::is_infinite);
    add_number_choice("if_nan", "NaN", f64::is_nan);
    add_number_choice("if_nan_or_inf", "NaN nor infinite", |number| !number.is_finite());

    for (name, text, replacement) in [
        ("null_if", "NULL", Value::Null),
        ("missing_if", "MISSING", Value::Missing),
        ("nan_if", "NaN", f64::NAN.into()),
        ("posinf_if", "Infinity", f64::INFINITY.into()),
        ("neginf_if", "Negative infinity", f64::NEG_INFINITY.into()),
    ] {
        let added = Type::of(&replacement);
        let body = Body::columns(move |types| types[0].union(&added), move |batch| replace_equal(batch, &replacement));
        registry.add(&format!("{name}(a, b)"), &format!("{text} if `a = b`, and otherwise `a`."), body);
    }
    for (name, wanted) in [("greatest", Ordering::Greater), ("least", Ordering::Less)] {
        let choose =
            move |row: &[Value]| extreme(&row.iter().filter(|value| !value.is_unknown()).collect_vec(), wanted);
        let summary = format!("The {name} known argument. NULL if `<` cannot compare them.");
        let is_one_ordered_kind = |types: &[Type]| {
            let kind = any_known(types).kind;
            are_ordered(&kind, &kind)
        };
        let by_columns = Body::columns(any_known, move |batch| extreme_column(batch, wanted));
        let body = lenient(any_known, choose).overload(is_one_ordered_kind, by_columns);
        registry.add(&format!("{name}(a, b, …)"), &summary, body);
    }
    registry.add(
        "switch_case(x, key, value, …)",
        "The value after the first key that equals `x`. Failing that, a last argument that has no key; or NULL.",
        lenient(switch_type, switch_case),
    );
    registry.add(
        "deep_equal(a, b)",
        "Whether the two are the same at every depth, where an unknown inside equals itself.",
        values(|_| Type::known(Kind::Boolean), |row| Value::from(row[0].total_cmp(&row[1]).is_eq())),
    );
}

/// The typing of a function that gives one of its known arguments, or NULL.
fn any_known(types: &[Type]) -> Type {
    Type::known(types.iter().fold(Kind::Nothing, |kind, ty| kind.union(&ty.kind))).or_null()
}

/// The unknowns that make a function look at its next argument.
#[derive(Clone, Copy)]
struct Skipped {
    null: bool,
    missing: bool,
}

impl Skipped {
    fn result_type(self, types: &[Type]) -> Type {
        let mut result = Type::EMPTY;
        for ty in types {
            let kept = Type {
                kind: ty.kind.clone(),
                nullable: ty.nullable && !self.null,
                missable: ty.missable && !self.missing,
            };
            result = result.union(&kept);
            if kept == *ty {
                return result;
            }
        }
        result.or_null()
    }

    fn rows(self, column: &Column) -> BooleanBuffer {
        match (self.null, self.missing) {
            (true, true) => !&column.known(),
            (true, false) => null_rows(column),
            _ => missing_rows(column),
        }
    }

    fn first_other(self, batch: &Batch) -> Result<Column> {
        let (mut parts, mut picks) = (vec![Column::nulls(Kind::Nothing, 1)], vec![0; batch.rows]);
        let mut first = 1;
        let mut open = filled(true, batch.rows);
        for argument in batch.arguments {
            let taken = &open & &!&spread(&self.rows(argument), batch.rows);
            if taken.count_set_bits() == batch.rows {
                return argument.cast(batch.kind)?.broadcast(batch.rows);
            }
            if taken.count_set_bits() > 0 {
                let (places, mask) = (set_places(&taken, taken.count_set_bits()), row_mask(argument) as u32);
                places.into_iter().for_each(|row| picks[row as usize] = first + (row & mask));
                first += argument.len() as u32;
                parts.push(argument.clone());
                open = &open & &!&taken;
            }
        }
        Column::pick(batch.kind, &parts, picks)
    }
}

fn replace_equal(batch: &Batch, replacement: &Value) -> Result<Column> {
    let equal = Comparison::Equal.on_columns(&batch.arguments[0], &batch.arguments[1], batch.rows)?.truths();
    let original = batch.arguments[0].clone().broadcast(batch.rows)?;
    match replacement {
        Value::Null => Ok(nulled(original, &equal)),
        Value::Missing => Ok(original.with_missing(Some(&equal))),
        _ => choose(batch.kind, &equal, Column::constant(replacement)?, original),
    }
}

fn extreme_column(batch: &Batch, wanted: Ordering) -> Result<Column> {
    let beats = if wanted.is_lt() { Comparison::Less } else { Comparison::Greater };
    batch.arguments.iter().try_fold(Column::nulls(batch.kind.clone(), batch.rows), |best, argument| {
        let is_first = &spread(&argument.known(), batch.rows) & &!&best.known();
        let is_better = beats.on_columns(argument, &best, batch.rows)?.truths();
        choose(batch.kind, &(&is_first | &is_better), argument.clone(), best)
    })
}

/// The rows of `chosen` where `flags` are set, and those of `others` elsewhere. Only `chosen` may be a constant.
fn choose(kind: &Kind, flags: &BooleanBuffer, chosen: Column, others: Column) -> Result<Column> {
    let (mask, first) = (row_mask(&chosen) as u32, chosen.len() as u32);
    let picks = (0..).zip(flags).map(|(row, flag)| std::hint::select_unpredictable(flag, row & mask, first + row));
    Column::pick(kind, &[chosen, others], picks.collect_vec())
}

fn switch_type(types: &[Type]) -> Type {
    let (cases, default) = types[1..].as_chunks::<2>();
    cases.iter().fold(default.first().cloned().unwrap_or(Type::NULL), |result, [_, value]| result.union(value))
}

fn switch_case(row: &[Value]) -> Option<Value> {
    let (cases, default) = row[1..].as_chunks::<2>();
    let matched = cases.iter().find(|[key, _]| equals(&row[0], key) == Value::Boolean(true));
    matched.map(|[_, value]| value).or(default.first()).cloned()
}
