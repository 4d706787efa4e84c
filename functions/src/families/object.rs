//! Functions on objects, and on the paths of a graph, which are objects.

use quiver_model::{Error, Kind, Object, Result, Type, Value};

use crate::adapt::{Body, check_size, lenient, null_tolerant, nullable, values, weight};
use crate::operators::construction::{spread_objects, with_optional_fields, without};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    register_reading(registry);
    register_changing(registry);
}

pub fn register_paths(registry: &mut Registry) {
    for (signature, field) in [("vertices path_vertices(p)", "Vertices"), ("edges path_edges(p)", "Edges")] {
        let read = Body::columns(move |types| types[0].field(field), move |batch| batch.arguments[0].field(field));
        registry.add(signature, &format!("The same as `p.{field}`."), read);
    }
}

/// The type of any one field that is present.
fn any_field(object: &Type) -> Type {
    let field = match &object.kind {
        Kind::Object(fields) => fields.iter().fold(Type::EMPTY, |union, field| union.union(&field.ty)),
        Kind::Any => Type::ANY,
        _ => Type::EMPTY,
    };
    Type { missable: false, ..field }
}

/// A function that gives an array with an item for each field.
fn listing(item_type: fn(Type) -> Type, item: fn(&str, &Value) -> Value) -> Body {
    values(
        move |types| Type::known(Kind::array(item_type(any_field(&types[0])))).or_null(),
        move |row| Some(Value::Array(row[0].as_object()?.iter().map(|(name, value)| item(name, value)).collect())),
    )
}

fn register_reading(registry: &mut Registry) {
    registry.add(
        "get_object_field_value(o, name)",
        "The field of that name, or MISSING.",
        values(
            |types| any_field(&types[0]).or_null().or_missing(),
            |row| Some(row[0].as_object()?.get(row[1].as_str()?).cloned().unwrap_or_default()),
        ),
    );
    let length = |row: &[Value]| Some(Value::BigInt(row[0].as_object()?.len() as i64));
    registry.add("object_length(o)", "The number of fields.", values(nullable(Kind::BigInt), length));
    registry.add(
        "object_names(o)",
        "The array of the field names.",
        listing(|_| Type::known(Kind::String), |name, _| name.into()),
    );
    registry.add(
        "object_values(o)",
        "The array of the field values.",
        listing(|value| value, |_, value| value.clone()),
    );
    registry.add(
        "object_pairs(o)",
        "An array with a `{\"name\", \"value\"}` object for each field.",
        listing(
            |value| Type::known(Kind::object([("name".into(), Type::known(Kind::String)), ("value".into(), value)])),
            |name, value| {
                Value::Object(Object::from_distinct([("name".into(), name.into()), ("value".into(), value.clone())]))
            },
        ),
    );
    let unwrap =
        |row: &[Value]| row[0].as_object().filter(|it| it.len() == 1)?.iter().next().map(|(_, only)| only.clone());
    let summary = "The value of the only field. NULL if there is not exactly one.";
    registry.add("object_unwrap(o)", summary, values(|types| any_field(&types[0]).or_null(), unwrap));
    let pairs = |row: &[Value]| {
        let mut pairs = Pairs::default();
        let is_nested = row[0].as_object().is_some() || row[0].as_items().is_some();
        is_nested.then(|| pairs.add(None, &row[0]).map(|()| Value::Array(pairs.found)))
    };
    registry.add(
        "pairs(x)",
        "A `[name, value]` array for each field at any depth, parents first. The items of an array take its name.",
        values(nullable(Kind::array(Type::known(Kind::array(Type::ANY)))), pairs),
    );
}

#[derive(Default)]
struct Pairs {
    found: Vec<Value>,
    bytes: usize,
}

impl Pairs {
    fn add(&mut self, name: Option<&str>, value: &Value) -> Result<()> {
        if let Some(name) = name {
            self.bytes += weight(self.found.push_mut(Value::Array(vec![name.into(), value.clone()])));
            check_size(self.bytes)?;
        }
        match value {
            Value::Object(object) => object.iter().try_for_each(|(name, value)| self.add(Some(name), value)),
            _ => value.as_items().unwrap_or_default().iter().try_for_each(|item| self.add(name, item)),
        }
    }
}

/// A changed copy of the object in the first argument.
fn changed(row: &[Value], change: impl FnOnce(&mut Object) -> Option<()>) -> Option<Value> {
    let mut object = row[0].as_object()?.clone();
    change(&mut object)?;
    Some(Value::Object(object))
}

fn add_field(object: &mut Object, name: &Value, value: &Value) -> Option<()> {
    let name = name.as_str()?;
    if object.get(name).is_none() {
        object.set(name, value.clone());
    }
    Some(())
}

fn register_changing(registry: &mut Registry) {
    let any = || nullable(Kind::Any);
    let fewer_fields = |types: &[Type]| with_optional_fields(&types[0]).or_null();
    registry.add(
        "object_add(o, name, v)",
        "Adds a field, which may be NULL, unless there is one of that name.",
        null_tolerant(any(), |row| changed(row, |object| add_field(object, &row[1], &row[2]))),
    );
    let put = |row: &[Value]| match row[..2].contains(&Value::Missing) {
        true => Some(Value::Missing),
        false => changed(row, |object| row[1].as_str().map(|name| object.set(name, row[2].clone()))),
    };
    registry.add(
        "object_put(o, name, v)",
        "Adds or replaces a field, which may be NULL. MISSING removes it.",
        lenient(|_| Type::ANY, put),
    );
    let remove = |row: &[Value]| changed(row, |object| row[1].as_str().map(|name| object.set(name, Value::Missing)));
    registry.add("object_remove(o, name)", "Without that field.", values(fewer_fields, remove));
    registry.add(
        "object_rename(o, old, new)",
        "Renames a field, which replaces any that has the new name.",
        values(any(), rename),
    );
    let replace = |row: &[Value]| {
        let replaced = |value: &Value| if value.total_cmp(&row[1]).is_eq() { row[2].clone() } else { value.clone() };
        let object = row[0].as_object()?;
        let size = object.iter().filter(|(_, value)| value.total_cmp(&row[1]).is_eq()).count() * weight(&row[2]);
        let fields = object.iter().map(|(name, value)| (name.to_owned(), replaced(value)));
        Some(check_size(size).map(|()| Value::Object(Object::from_distinct(fields))))
    };
    registry.add(
        "object_replace(o, old, new)",
        "Gives the value `new` to each field that equals `old`.",
        values(any(), replace),
    );
    registry.add(
        "object_concat([o, …])",
        "The fields of all the objects. Of equal names, the last wins.",
        values(any(), |row| {
            (!row.is_empty() && row.iter().all(|it| it.as_object().is_some())).then(|| spread_objects(row))
        }),
    );
    registry.add(
        "object_merge(o, p)",
        "The fields of both, with nested objects merged too. Two different values for one field are an error.",
        values(any(), |row| Some(merge(row[0].as_object()?, row[1].as_object()?))),
    );
    registry.add(
        "object_remove_fields(o, fields)",
        "Without the fields in an array, each a name or an array of names that leads to a nested field.",
        values(fewer_fields, remove_fields),
    );
    let add_fields = |row: &[Value]| {
        let mut fields = row[1].as_items()?.iter();
        changed(row, |object| {
            fields.try_for_each(|it| add_field(object, it.field("field-name"), it.field("field-value")))
        })
    };
    registry.add(
        "object_add_fields(o, fields)",
        "Like `object_add`, for each `{\"field-name\", \"field-value\"}` object in an array.",
        values(any(), add_fields),
    );
}

fn rename(row: &[Value]) -> Option<Value> {
    let (object, old, new) = (row[0].as_object()?, row[1].as_str()?, row[2].as_str()?);
    if object.get(old).is_none() {
        return Some(row[0].clone());
    }
    let kept = object.iter().filter(|(name, _)| *name == old || *name != new);
    let renamed = kept.map(|(name, value)| (if name == old { new } else { name }.to_owned(), value.clone()));
    Some(Value::Object(Object::from_distinct(renamed)))
}

fn merge(left: &Object, right: &Object) -> Result<Value> {
    let mut merged = left.clone();
    for (name, value) in right.iter() {
        match (left.get(name), value) {
            (None, _) => merged.set(name, value.clone()),
            (Some(Value::Object(left)), Value::Object(right)) => merged.set(name, merge(left, right)?),
            (Some(known), _) if known.total_cmp(value).is_eq() => {}
            _ => return Err(Error::invalid(format!("the objects have different values for the field `{name}`"))),
        }
    }
    Ok(Value::Object(merged))
}

fn remove_fields(row: &[Value]) -> Option<Value> {
    row[0].as_object()?;
    row[1].as_items()?.iter().try_fold(row[0].clone(), |object, field| {
        let path = field.as_items().unwrap_or(std::slice::from_ref(field));
        Some(without(&object, &path.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?))
    })
}
