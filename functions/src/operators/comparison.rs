//! What `=`, `<` and their kin mean. `ordering` has the loops for typed columns.

use std::cmp::Ordering;

use arrow::buffer::BooleanBuffer;
use quiver_model::{Column, Kind, Result, Type, Value};

use super::ordering::compare_typed;
use crate::adapt::{Batch, Body, missing_rows, null_rows, spread, strictly};
use crate::registry::Registry;

#[derive(Clone, Copy, PartialEq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}
use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};

pub fn register(registry: &mut Registry) {
    let comparisons =
        [("=", Equal), ("!=", NotEqual), ("<", Less), ("<=", LessOrEqual), (">", Greater), (">=", GreaterOrEqual)];
    for (symbol, comparison) in comparisons {
        registry.add_internal(&format!("{symbol}(x, y)"), comparison.body());
    }
    registry.add_internal("is_distinct_from(x, y)", Body::columns(|_| Type::known(Kind::Boolean), is_distinct));
}

impl Comparison {
    pub fn body(self) -> Body {
        Body::columns(
            move |types| self.result_type(&types[0], &types[1]),
            move |batch| self.on_columns(&batch.arguments[0], &batch.arguments[1], batch.rows),
        )
    }

    pub fn result_type(self, left: &Type, right: &Type) -> Type {
        let result = Type::known(Kind::Boolean);
        match self {
            Equal | NotEqual => with_nested_unknowns(with_nested_unknowns(result, left), right),
            _ if are_ordered(&left.kind, &right.kind) => result.or_unknowns_of(left).or_unknowns_of(right),
            _ => result.or_null().or_unknowns_of(left).or_unknowns_of(right),
        }
    }

    /// At least one of the columns has `rows` rows.
    pub fn on_columns(self, left: &Column, right: &Column, rows: usize) -> Result<Column> {
        let batch = Batch { arguments: &[left.clone(), right.clone()], rows, kind: &Kind::Boolean };
        strictly(&batch, &|batch| match compare_typed(self, left, right) {
            Some(results) => Ok(Column::booleans(results)),
            None => batch.map_known(&|row| Ok(self.apply(&row[0], &row[1]))),
        })
    }

    fn apply(self, left: &Value, right: &Value) -> Value {
        match self {
            Equal | NotEqual => match equals(left, right) {
                Value::Boolean(is_equal) => Value::Boolean(is_equal == (self == Equal)),
                unknown => unknown,
            },
            _ => order(left, right).map_or(Value::Null, |order| self.holds(order).into()),
        }
    }

    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Equal => order.is_eq(),
            NotEqual => order.is_ne(),
            Less => order.is_lt(),
            LessOrEqual => order.is_le(),
            Greater => order.is_gt(),
            GreaterOrEqual => order.is_ge(),
        }
    }

    /// The same comparison with its sides swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Less => Greater,
            LessOrEqual => GreaterOrEqual,
            Greater => Less,
            GreaterOrEqual => LessOrEqual,
            symmetric => symmetric,
        }
    }
}

fn with_nested_unknowns(result: Type, operand: &Type) -> Type {
    let result = result.or_unknowns_of(operand);
    match &operand.kind {
        Kind::Any => result.or_null().or_missing(),
        Kind::Array(item) | Kind::Multiset(item) => with_nested_unknowns(result, item),
        Kind::Object(fields) => fields.iter().fold(result, |result, field| {
            // An absent field is no unknown: it makes the objects differ.
            with_nested_unknowns(result, &Type { missable: false, ..field.ty.clone() })
        }),
        _ => result,
    }
}

/// Whether `<` has an answer for all known values of these kinds.
pub fn are_ordered(left: &Kind, right: &Kind) -> bool {
    let has_order = !left.is_collection() && !matches!(left, Kind::Object(_) | Kind::Duration | Kind::Any);
    left.is_number() && right.is_number() || has_order && left == right
}

/// The order of two known values under `<`, if they have one.
pub fn order(left: &Value, right: &Value) -> Option<Ordering> {
    let has_order = !matches!(left, Value::Array(_) | Value::Multiset(_) | Value::Object(_) | Value::Duration { .. });
    (has_order && left.rank() == right.rank()).then(|| left.total_cmp(right))
}

/// `left = right`: a boolean or an unknown.
pub fn equals(left: &Value, right: &Value) -> Value {
    match (left, right) {
        (Value::Missing, _) | (_, Value::Missing) => Value::Missing,
        (Value::Null, _) | (_, Value::Null) => Value::Null,
        (Value::Array(left), Value::Array(right)) | (Value::Multiset(left), Value::Multiset(right))
            if left.len() == right.len() =>
        {
            all_equal(left.iter().zip(right).map(|(left, right)| equals(left, right)))
        }
        (Value::Object(left), Value::Object(right)) if left.len() == right.len() => {
            let fields = left.by_name().into_iter().zip(right.by_name());
            all_equal(
                fields.map(|(left, right)| if left.0 == right.0 { equals(left.1, right.1) } else { false.into() }),
            )
        }
        _ => left.total_cmp(right).is_eq().into(),
    }
}

/// FALSE if any pair differs, else the first unknown.
fn all_equal(pairs: impl Iterator<Item = Value>) -> Value {
    let mut result = Value::Boolean(true);
    for pair in pairs {
        match pair {
            Value::Boolean(false) => return pair,
            _ if !result.is_unknown() => result = pair,
            _ => {}
        }
    }
    result
}

fn is_distinct(batch: &Batch) -> Result<Column> {
    let (left, right) = (&batch.arguments[0], &batch.arguments[1]);
    let Some(equal) = compare_typed(Equal, left, right) else {
        return batch.map(&|row| Ok(row[0].total_cmp(&row[1]).is_ne().into()));
    };
    let both =
        |rows: fn(&Column) -> BooleanBuffer| &spread(&rows(left), batch.rows) & &spread(&rows(right), batch.rows);
    Ok(Column::booleans(!&(&(&equal & &both(Column::known)) | &(&both(null_rows) | &both(missing_rows)))))
}
