//! The general adaptor: a function over [`Value`]s, run on each row.

use quiver_model::{Column, Kind, Result, Type, Value};

use super::{Batch, Body, check_size};

/// What a function over values may return. `None` is NULL, and `Err` fails the query.
pub trait Answer {
    fn into_value(self) -> Result<Value>;
}

impl Answer for Value {
    fn into_value(self) -> Result<Value> {
        Ok(self)
    }
}

impl<T: Answer> Answer for Option<T> {
    fn into_value(self) -> Result<Value> {
        self.map_or(Ok(Value::Null), T::into_value)
    }
}

impl<T: Answer> Answer for Result<T> {
    fn into_value(self) -> Result<Value> {
        self?.into_value()
    }
}

/// A strict function: it is called only with known values.
pub fn values<T: Answer>(
    typing: impl Fn(&[Type]) -> Type + Send + Sync + 'static,
    function: impl Fn(&[Value]) -> T + Send + Sync + 'static,
) -> Body {
    Body::columns(typing, move |batch| batch.map_known(&|row| function(row).into_value())).strict()
}

/// A function that has its own rules for unknown arguments, and whose typing must allow for them.
pub fn lenient<T: Answer>(
    typing: impl Fn(&[Type]) -> Type + Send + Sync + 'static,
    function: impl Fn(&[Value]) -> T + Send + Sync + 'static,
) -> Body {
    Body::columns(typing, move |batch| batch.map(&|row| function(row).into_value()))
}

impl Batch<'_> {
    /// NULL for a row with an unknown argument.
    pub fn map_known(&self, function: &dyn Fn(&[Value]) -> Result<Value>) -> Result<Column> {
        self.map(&|row| if row.iter().any(Value::is_unknown) { Ok(Value::Null) } else { function(row) })
    }

    pub fn map(&self, function: &dyn Fn(&[Value]) -> Result<Value>) -> Result<Column> {
        let mut arguments = vec![Value::Missing; self.arguments.len()];
        let (mut results, mut bytes) = (Vec::with_capacity(self.rows), 0);
        for row in 0..self.rows {
            // A constant has only row 0, so it is decoded once.
            for (argument, column) in arguments.iter_mut().zip(self.arguments).filter(|(_, column)| row < column.len())
            {
                *argument = column.value(row);
            }
            bytes += weight(results.push_mut(function(&arguments)?));
            check_size(bytes)?;
        }
        Column::from_values(self.kind, &results)
    }
}

/// Roughly the bytes that a value takes in memory.
pub fn weight(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            Value::Array(items) | Value::Multiset(items) => items.iter().map(weight).sum(),
            Value::Object(object) => object.iter().map(|(name, value)| name.len() + weight(value)).sum(),
            _ => 0,
        }
}

/// A function that may take NULL as a value. Any MISSING argument still makes the result MISSING.
pub fn null_tolerant<T: Answer>(
    typing: impl Fn(&[Type]) -> Type + Send + Sync + 'static,
    function: impl Fn(&[Value]) -> T + Send + Sync + 'static,
) -> Body {
    lenient(
        move |types| types.iter().fold(typing(types), Type::or_unknowns_of),
        move |row| if row.contains(&Value::Missing) { Ok(Value::Missing) } else { function(row).into_value() },
    )
}

/// The typing of a function that gives `kind` or NULL, whatever its arguments.
pub fn nullable(kind: Kind) -> impl Fn(&[Type]) -> Type {
    move |_| Type::known(kind.clone()).or_null()
}
