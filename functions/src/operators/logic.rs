//! AND, OR and NOT over four truth values, and the tests for unknowns. All of it works on bitmaps.

use arrow::array::Array;
use arrow::buffer::BooleanBuffer;
use quiver_model::{Column, Error, Kind, Result, Type};

use crate::adapt::{Batch, Body, booleans, filled, missing_rows, null_rows, nulled, spread};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let boolean = |types: &[Type]| types.iter().fold(Type::known(Kind::Boolean), Type::or_unknowns_of);
    registry.add_internal("and(x, …)", Body::columns(boolean, |batch| connect(batch, false)));
    registry.add_internal("or(x, …)", Body::columns(boolean, |batch| connect(batch, true)));
    let not = |batch: &Batch| Ok(Column::booleans(rows_that_are(false, &batch.arguments[0], None, "NOT")?));
    registry.add("not(x)", "The same as `NOT x`.", Body::columns(boolean, not).strict());

    let known = |_: &[Type]| Type::known(Kind::Boolean);
    let is_null = |batch: &Batch| {
        let column = &batch.arguments[0];
        Ok(Column::booleans(!&column.known()).with_missing(column.missing()))
    };
    let is_missing = |batch: &Batch| Ok(Column::booleans(missing_rows(&batch.arguments[0])));
    let is_unknown = |batch: &Batch| Ok(Column::booleans(!&batch.arguments[0].known()));
    registry.add(
        "is_null(x)",
        "Whether `x` is NULL. MISSING if it is MISSING.",
        Body::columns(|types| Type { kind: Kind::Boolean, nullable: false, missable: types[0].missable }, is_null),
    );
    registry.add("is_missing(x)", "Whether `x` is MISSING.", Body::columns(known, is_missing));
    registry.add("is_unknown(x)", "Whether `x` is NULL or MISSING.", Body::columns(known, is_unknown));
}

/// OR if the `decisive` value is TRUE, and AND if it is FALSE.
fn connect(batch: &Batch, decisive: bool) -> Result<Column> {
    let rows = batch.rows;
    let (mut decided, mut null, mut missing) = (filled(false, rows), filled(false, rows), filled(false, rows));
    for argument in batch.arguments {
        let deciding = rows_that_are(decisive, argument, Some(&decided), if decisive { "OR" } else { "AND" })?;
        decided = &decided | &spread(&deciding, rows);
        if argument.values().null_count() > 0 {
            null = &null | &spread(&null_rows(argument), rows);
            missing = &missing | &spread(&missing_rows(argument), rows);
        }
    }
    let open = !&decided;
    let (null, missing) = (&null & &open, &missing & &open);
    // NULL beats MISSING under OR, and loses to it under AND.
    let missing = if decisive { &missing & &!&null } else { missing };
    let result = nulled(Column::booleans(if decisive { decided } else { open }), &null);
    Ok(result.with_missing(Some(&missing).filter(|missing| missing.count_set_bits() > 0)))
}

/// A non-boolean is an error, except in a row that is `decided` already: so `is_boolean(x) AND x` is safe.
fn rows_that_are(
    truth: bool,
    column: &Column,
    decided: Option<&BooleanBuffer>,
    operator: &str,
) -> Result<BooleanBuffer> {
    let flags = booleans(column);
    if flags.null_count() > column.values().null_count() {
        let is_open = |row| {
            decided.is_none_or(
                |rows| if column.len() == 1 { rows.count_set_bits() < rows.len() } else { !rows.value(row) },
            )
        };
        if let Some(row) = column.known().set_indices().find(|row| flags.is_null(*row) && is_open(*row)) {
            let found = column.value(row).type_name();
            return Err(Error::invalid(format!("{operator} needs a boolean, but got a value of type {found}")));
        }
    }
    let matching = if truth { flags.values().clone() } else { !flags.values() };
    Ok(flags.nulls().map_or_else(|| matching.clone(), |valid| &matching & valid.inner()))
}
