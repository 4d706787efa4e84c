//! Comparing typed columns without a [`Value`] per row, and without losing exactness.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, Datum, Decimal128Array, Scalar};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::kernels::cmp;
use arrow::datatypes::DataType;
use quiver_model::vector::test_pairs;
use quiver_model::{Column, Decimal, Kind, Number, Value, key};

use super::comparison::Comparison::{self, Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
use super::exact;
use crate::adapt::{counts, doubles, filled};

/// The results, which mean nothing in unknown rows; or `None` if these columns need the general way.
pub fn compare_typed(comparison: Comparison, left: &Column, right: &Column) -> Option<BooleanBuffer> {
    if left.len() < right.len() {
        return compare_typed(comparison.mirrored(), right, left);
    }
    if left.kind() == right.kind() && key::is_own_key(left.kind()) {
        return compare_arrays(comparison, left.values(), right.values());
    }
    if !left.kind().is_number() || !right.kind().is_number() {
        return None;
    }
    let by_constant = || (right.len() == 1).then(|| against_constant(comparison, left, right.value(0).as_number()?))?;
    by_constant().or_else(|| match exact::scale_of(left.kind()).zip(exact::scale_of(right.kind())) {
        Some(_) if left.kind().is_integer() && right.kind().is_integer() => {
            let kind = left.kind().union(right.kind());
            compare_arrays(comparison, left.cast(&kind).ok()?.values(), right.cast(&kind).ok()?.values())
        }
        Some((left_scale, right_scale)) => {
            let left = exact::units(left, right_scale.saturating_sub(left_scale))?;
            let right = exact::units(right, left_scale.saturating_sub(right_scale))?;
            let array = |units| Arc::new(Decimal128Array::new(units, None)) as ArrayRef;
            compare_arrays(comparison, &array(left), &array(right))
        }
        None => Some(compare_doubles(comparison, &faithful_doubles(left)?, &faithful_doubles(right)?)),
    })
}

fn compare_arrays(comparison: Comparison, left: &ArrayRef, right: &ArrayRef) -> Option<BooleanBuffer> {
    // Arrow's kernels are compiled for processors that cannot compare 64-bit lanes.
    if matches!(left.data_type(), DataType::Int64 | DataType::Timestamp(..) | DataType::Time64(_)) {
        let words = |array: &ArrayRef| {
            let data = array.to_data();
            ScalarBuffer::<i64>::new(data.buffers()[0].clone(), data.offset(), data.len())
        };
        let (left, right) = (words(left), words(right));
        let results = match comparison {
            Equal | NotEqual => test_pairs(&left, &right, |x, y| x == y),
            Less | GreaterOrEqual => test_pairs(&left, &right, |x, y| x < y),
            Greater | LessOrEqual => test_pairs(&left, &right, |x, y| x > y),
        };
        return Some(if matches!(comparison, Equal | Less | Greater) { results } else { !&results });
    }
    let kernel = match comparison {
        Equal => cmp::eq,
        NotEqual => cmp::neq,
        Less => cmp::lt,
        LessOrEqual => cmp::lt_eq,
        Greater => cmp::gt,
        GreaterOrEqual => cmp::gt_eq,
    };
    let right: &dyn Datum = if right.len() == 1 { &Scalar::new(right) } else { right };
    Some(kernel(left, right).ok()?.into_parts().0)
}

/// Replaces a constant of any type by the nearest value that an integer or decimal column can hold.
fn against_constant(comparison: Comparison, column: &Column, constant: Number) -> Option<BooleanBuffer> {
    let scale = exact::scale_of(column.kind())?;
    let (units, side) = nearest_units(constant, scale)?;
    let comparison = match (comparison, side) {
        (_, Ordering::Equal) => comparison,
        (Equal | NotEqual, _) => return Some(filled(comparison == NotEqual, column.len())),
        (Less | LessOrEqual, Ordering::Less) => LessOrEqual,
        (Less | LessOrEqual, Ordering::Greater) => Less,
        (Greater | GreaterOrEqual, Ordering::Less) => Greater,
        (Greater | GreaterOrEqual, Ordering::Greater) => GreaterOrEqual,
    };
    let nearest = match column.kind() {
        Kind::Decimal(_) => Value::Decimal(Decimal { units, scale }),
        _ => Value::BigInt(units.try_into().ok()?),
    };
    compare_arrays(comparison, column.values(), Column::from_values(column.kind(), [&nearest]).ok()?.values())
}

/// A decimal at `scale` with no other between it and `number`, and how it compares with `number`.
fn nearest_units(number: Number, scale: u8) -> Option<(i128, Ordering)> {
    let one = 10i128.pow(scale.into());
    if let Number::Integer(integer) = number {
        return Some((exact::product(integer.into(), one)?, Ordering::Equal));
    }
    let guess = Some((number.to_f64() * one as f64).round() as i128).filter(|guess| exact::fits(*guess))?;
    let side = |units| Number::Decimal(Decimal { units, scale }).compare(number);
    (side(guess - 1).is_lt() && side(guess + 1).is_gt()).then(|| (guess, side(guess)))
}

/// The column as doubles, if each stands for its number exactly.
fn faithful_doubles(column: &Column) -> Option<ScalarBuffer<f64>> {
    let is_faithful = match column.kind() {
        Kind::BigInt => counts(column).ok()?.iter().all(|integer| integer.unsigned_abs() <= 1 << 53),
        // Up to 15 digits survive the way to a double and back to its shortest text.
        Kind::Decimal(_) => exact::units(column, 0)?.iter().all(|units| units.unsigned_abs() < 10u128.pow(15)),
        _ => true,
    };
    is_faithful.then(|| Some(doubles(column).ok()?.values))?
}

/// Arrow tells the two zeros apart, and one NaN from another; the language does not.
fn compare_doubles(comparison: Comparison, left: &[f64], right: &[f64]) -> BooleanBuffer {
    let less = |x: f64, y: f64| (x < y) | (y.is_nan() & !x.is_nan());
    let results = match comparison {
        Equal | NotEqual => test_pairs(left, right, |x, y| (x == y) | (x.is_nan() & y.is_nan())),
        Less | GreaterOrEqual => test_pairs(left, right, less),
        Greater | LessOrEqual => test_pairs(left, right, |x, y| less(y, x)),
    };
    if matches!(comparison, Equal | Less | Greater) { results } else { !&results }
}
