//! Makes rows keep to a declared type: converts what may be converted, and refuses the rest.
//!
//! A field whose static type already fits is passed on untouched. Only the others are looked at value by value.

pub(crate) mod scalar;
pub(crate) mod text;

use std::sync::Arc;

use quiver_model::{Column, Error, Field, Kind, Object, Result, Type, Value};

use crate::catalog::{DeclaredField, DeclaredType};
use crate::errors::RowError;
use crate::table::separate_fields;

/// Files lack most of the language's types, so more is converted in them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Supplier {
    Query,
    File,
}

/// Why a value does not fit, and where in the row it is.
struct Misfit {
    /// Innermost first.
    path: Vec<String>,
    problem: String,
}

impl Misfit {
    fn new(problem: impl Into<String>) -> Self {
        Self { path: Vec::new(), problem: problem.into() }
    }

    fn inside(mut self, name: &str) -> Self {
        self.path.push(name.to_owned());
        self
    }

    fn in_row(mut self, row: usize) -> RowError {
        self.path.reverse();
        let error = Error::invalid(self.problem);
        let path = self.path.join(".");
        RowError::new(row, if path.is_empty() { error } else { error.context(format_args!("field `{path}`")) })
    }
}

/// A column of `values`, of the narrowest kind.
pub(crate) fn column_of(values: &[Value]) -> Result<Column> {
    Column::from_values(&Type::of_all(values).kind, values)
}

/// `rows` known objects with these fields.
pub(crate) fn objects_of(children: Vec<(String, Column)>, rows: usize) -> Result<Column> {
    let field = |(name, child): (String, Column)| (Field { name, ty: child.observed_type() }, child);
    let (fields, children): (Vec<_>, Vec<_>) = children.into_iter().map(field).unzip();
    Column::objects(&Arc::from(fields), &children, rows)
}

/// `declared` has no named type left in it.
pub(crate) fn conform(rows: &Column, declared: &DeclaredType, supplier: Supplier) -> Result<Column, RowError> {
    if let DeclaredType::Object { closed, fields } = declared
        && let Some(present) = separate_fields(&rows.observed_type())
        && let Some(conformed) = conform_by_field(rows, present, fields, *closed, supplier)?
    {
        return Ok(conformed);
    }
    // This also finds the first bad row, if there is one.
    let values = rows.iter().enumerate();
    let values =
        values.map(|(row, value)| conform_value(value, declared, supplier).map_err(|misfit| misfit.in_row(row)));
    Ok(column_of(&values.collect::<Result<Vec<_>, _>>()?)?)
}

/// `None` if a row does not fit.
fn conform_by_field(
    rows: &Column,
    present: &[Field],
    declared: &[DeclaredField],
    closed: bool,
    supplier: Supplier,
) -> Result<Option<Column>> {
    let mut children = Vec::with_capacity(present.len());
    for field in declared {
        let mut child = rows.field(&field.name)?;
        if !fits_field(&child.observed_type(), field) {
            let values: Result<Vec<_>, _> = child.iter().map(|value| conform_field(value, field, supplier)).collect();
            let Ok(values) = values else { return Ok(None) };
            child = column_of(&values)?;
        }
        if let (Kind::Nothing, DeclaredType::Scalar(kind)) = (child.kind(), &field.ty)
            && *kind != Kind::Any
        {
            child = child.cast(kind)?;
        }
        children.push((field.name.clone(), child));
    }
    for extra in present.iter().filter(|extra| declared.iter().all(|field| field.name != extra.name)) {
        let child = rows.field(&extra.name)?;
        if child.missing().is_none_or(|missing| missing.count_set_bits() < child.len()) {
            if closed {
                return Ok(None);
            }
            children.push((extra.name.clone(), child));
        }
    }
    objects_of(children, rows.len()).map(Some)
}

fn allows_anything(declared: &DeclaredType) -> bool {
    matches!(declared, DeclaredType::Scalar(Kind::Any))
}

fn fits_field(ty: &Type, field: &DeclaredField) -> bool {
    let unknowns_fit = field.optional || (!ty.missable && (!ty.nullable || allows_anything(&field.ty)));
    unknowns_fit && fits(&ty.kind, &field.ty)
}

/// Whether every known value of `kind` is already as `declared`.
fn fits(kind: &Kind, declared: &DeclaredType) -> bool {
    match (kind, declared) {
        (Kind::Nothing, _) | (_, DeclaredType::Scalar(Kind::Any)) => true,
        (Kind::DateTimeNanos, DeclaredType::Scalar(Kind::DateTime)) => true,
        (_, DeclaredType::Scalar(wanted)) => kind == wanted,
        (Kind::Array(item), DeclaredType::Array(wanted)) | (Kind::Multiset(item), DeclaredType::Multiset(wanted)) => {
            allows_anything(wanted) || (!item.nullable && !item.missable && fits(&item.kind, wanted))
        }
        (Kind::Object(present), DeclaredType::Object { closed, fields }) => {
            let object = Type::known(kind.clone());
            fields.iter().all(|field| fits_field(&object.field(&field.name), field))
                && (!closed || present.iter().all(|own| fields.iter().any(|field| field.name == own.name)))
        }
        _ => false,
    }
}

fn conform_field(value: Value, field: &DeclaredField, supplier: Supplier) -> Result<Value, Misfit> {
    match value {
        Value::Missing | Value::Null if field.optional => Ok(value),
        Value::Missing => Err(Misfit::new("it is required, but absent")),
        _ => conform_value(value, &field.ty, supplier),
    }
    .map_err(|misfit| misfit.inside(&field.name))
}

fn conform_value(value: Value, declared: &DeclaredType, supplier: Supplier) -> Result<Value, Misfit> {
    let items = |items: Vec<Value>, item: &DeclaredType| {
        items.into_iter().map(|value| conform_value(value, item, supplier)).collect::<Result<Vec<_>, _>>()
    };
    match (value, declared) {
        (value, DeclaredType::Scalar(kind)) => scalar::convert(value, kind, supplier).map_err(Misfit::new),
        (Value::Array(values) | Value::Multiset(values), DeclaredType::Array(item)) => {
            items(values, item).map(Value::Array)
        }
        (Value::Array(values) | Value::Multiset(values), DeclaredType::Multiset(item)) => {
            items(values, item).map(Value::Multiset)
        }
        (Value::Object(object), DeclaredType::Object { closed, fields }) => {
            let mut extras: Vec<_> = object.into_iter().collect();
            let mut conformed = Vec::with_capacity(extras.len());
            for field in fields {
                let place = extras.iter().position(|(name, _)| *name == field.name);
                let (name, value) = place.map_or((String::new(), Value::Missing), |place| extras.remove(place));
                conformed.push((name, conform_field(value, field, supplier)?));
            }
            match extras.first() {
                Some((name, _)) if *closed => {
                    Err(Misfit::new("the type is closed, and has no such field").inside(name))
                }
                _ => Ok(Value::Object(Object::from_distinct(conformed.into_iter().chain(extras)))),
            }
        }
        (value, _) => Err(Misfit::new(scalar::mismatch(&value, &declared.kind()))),
    }
}
