//! Decimal arithmetic. It never rounds: a result of more than 38 digits is an error.

use arrow::array::AsArray;
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::Decimal128Type;
use quiver_model::{Column, Decimal, Error, Kind, Number, Result};

use crate::adapt::counts;

const LIMIT: u128 = 10u128.pow(Decimal::MAX_DIGITS as u32);

#[inline]
pub fn fits(units: i128) -> bool {
    units.unsigned_abs() < LIMIT
}

pub fn decimal(units: Option<i128>, scale: u8) -> Result<Decimal> {
    let units = units.filter(|units| fits(*units)).ok_or_else(|| Error::invalid("decimal overflow: over 38 digits"))?;
    Ok(Decimal { units, scale })
}

/// An integer or a decimal, as a decimal.
pub fn of_number(number: Number) -> Option<Decimal> {
    match number {
        Number::Integer(integer) => Some(Decimal { units: integer.into(), scale: 0 }),
        Number::Decimal(decimal) => Some(decimal),
        Number::Float(_) => None,
    }
}

/// The scale of a kind of exact numbers.
pub fn scale_of(kind: &Kind) -> Option<u8> {
    if let Kind::Decimal(scale) = kind { Some(*scale) } else { kind.is_integer().then_some(0) }
}

/// A checked product of 128 bits is a slow library call, which most decimals can do without.
#[inline]
pub fn product(left: i128, right: i128) -> Option<i128> {
    match (i64::try_from(left), i64::try_from(right)) {
        (Ok(left), Ok(right)) => Some(i128::from(left) * i128::from(right)),
        _ => left.checked_mul(right),
    }
}

/// The units of both at the greater of their scales, and that scale.
pub fn align(left: Decimal, right: Decimal) -> Result<(i128, i128, u8)> {
    let scale = left.scale.max(right.scale);
    let units = |number: Decimal| decimal(product(number.units, 10i128.pow((scale - number.scale).into())), scale);
    Ok((units(left)?.units, units(right)?.units, scale))
}

pub fn add(left: Decimal, right: Decimal) -> Result<Decimal> {
    let (left, right, scale) = align(left, right)?;
    decimal(left.checked_add(right), scale)
}

/// The units of a column of integers or decimals, with `shift` more digits after the point. `None` if one overflows.
pub fn units(column: &Column, shift: u8) -> Option<ScalarBuffer<i128>> {
    let units = match column.kind() {
        Kind::Decimal(_) => column.values().as_primitive::<Decimal128Type>().values().clone(),
        _ => counts(column).ok()?.iter().map(|count| i128::from(*count)).collect(),
    };
    if shift == 0 {
        return Some(units);
    }
    let factor = 10i128.pow(shift.into());
    let shifted = units.iter().map(|units| product(*units, factor).filter(|units| fits(*units)));
    shifted.collect::<Option<Vec<_>>>().map(Into::into)
}
