//! Building strings with `||`, and objects whose fields are not known until there are rows.

use indexmap::IndexMap;
use quiver_model::{Error, Kind, Object, Result, Type, Value};

use crate::adapt::{check_size, lenient, typed};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let join = typed!(|left: &str, right: &str| -> Result<String> {
        check_size(left.len() + right.len()).map(|()| [left, right].concat())
    });
    registry.add_internal("||(s, t)", join);
    let any = |_: &[Type]| Type::known(Kind::Any);
    registry.add_internal("make_object([name, value, …])", lenient(any, make_object));
    registry.add_internal("spread_objects([x, …])", lenient(any, spread_objects));
    let without_path = |row: &[Value]| match row[1..].iter().map(Value::as_str).collect::<Option<Vec<_>>>() {
        Some(path) => without(&row[0], &path),
        None => row[0].clone(),
    };
    registry.add_internal("exclude_path(x, name, …)", lenient(|types| with_optional_fields(&types[0]), without_path));
}

fn make_object(row: &[Value]) -> Result<Value> {
    let mut fields = IndexMap::new();
    for [name, value] in row.as_chunks().0 {
        match name {
            Value::String(name) => drop(fields.entry(name.as_str()).or_insert(value)),
            Value::Missing | Value::Null => {}
            _ => {
                return Err(Error::invalid(format!(
                    "a field name must be a string, not the {} {name}",
                    name.type_name()
                )));
            }
        }
    }
    Ok(object_of(fields))
}

/// The fields of those arguments that are objects. Of equal names, the last wins.
pub fn spread_objects(row: &[Value]) -> Value {
    object_of(row.iter().filter_map(Value::as_object).flat_map(Object::iter).collect())
}

fn object_of(fields: IndexMap<&str, &Value>) -> Value {
    Value::Object(Object::from_distinct(fields.into_iter().map(|(name, value)| (name.to_owned(), value.clone()))))
}

/// `value` without the nested field at `path`.
pub fn without(value: &Value, path: &[&str]) -> Value {
    let (Value::Object(object), [first, rest @ ..]) = (value, path) else { return value.clone() };
    let fields = object.iter().map(|(name, value)| match (name == *first, rest.is_empty()) {
        (false, _) => (name.to_owned(), value.clone()),
        (true, false) => (name.to_owned(), without(value, rest)),
        (true, true) => (name.to_owned(), Value::Missing),
    });
    Value::Object(Object::from_distinct(fields))
}

/// The type of values from which any nested field may have been removed.
pub fn with_optional_fields(ty: &Type) -> Type {
    let Kind::Object(fields) = &ty.kind else { return ty.clone() };
    ty.with_kind(Kind::object(
        fields.iter().map(|field| (field.name.clone(), with_optional_fields(&field.ty).or_missing())),
    ))
}
