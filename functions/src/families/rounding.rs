//! Rounding numbers of every type, to a whole number or to some digits.

use std::fmt::LowerExp;
use std::str::FromStr;

use quiver_model::{Decimal, Kind, Result, Type, Value};

use crate::adapt::{Body, typed, values, whole};
use crate::operators::arithmetic::same_number;
use crate::operators::exact;
use crate::registry::Registry;

#[derive(Clone, Copy, PartialEq)]
enum Rounding {
    Up,
    Down,
    TowardZero,
    HalfUp,
    HalfToEven,
}

pub fn register(registry: &mut Registry) {
    registry.add("ceil ceiling(x)", "The least whole number not below `x`.", Rounding::Up.body());
    registry.add("floor(x)", "The greatest whole number not above `x`.", Rounding::Down.body());
    registry.add(
        "round(x[, digits])",
        "The nearest number with `digits` after the point, which may be negative. Halves go up: -2.5 gives -2.",
        Rounding::HalfUp.body(),
    );
    registry.add(
        "round_half_to_even(x[, digits])",
        "Like `round`, but a half, as the number is written, goes to the even neighbour.",
        Rounding::HalfToEven.body(),
    );
    registry.add("trunc truncate(x[, digits])", "Like `round`, but always toward zero.", Rounding::TowardZero.body());
}

/// No double has a digit further from the point than this.
const MOST_DIGITS: i64 = 400;

impl Rounding {
    fn body(self) -> Body {
        let typing = |types: &[Type]| match (same_number(types), types.get(1)) {
            (number, None) => number,
            (number, Some(digits)) => Type {
                // Rounding to tens can outgrow a narrow integer.
                kind: if number.kind.is_integer() { Kind::BigInt } else { number.kind },
                nullable: number.nullable || !digits.kind.is_integer(),
                missable: false,
            },
        };
        let general = move |row: &[Value]| match row.get(1) {
            Some(digits) => self.apply(&row[0], Some(whole(digits)?)),
            None => self.apply(&row[0], None),
        };
        values(typing, general).overload(
            |types| types[0].kind == Kind::Double,
            typed!(|x: f64, digits: Option<i64>| -> f64 { self.on_float(x, digits.unwrap_or(0)) }),
        )
    }

    fn apply(self, value: &Value, digits: Option<i64>) -> Option<Result<Value>> {
        let kept = digits.unwrap_or(0).clamp(-MOST_DIGITS, MOST_DIGITS);
        Some(Ok(match *value {
            Value::Double(double) => Value::Double(self.on_float(double, kept)),
            Value::Float(float) => Value::Float(self.on_float(float, kept) as f32),
            Value::Decimal(Decimal { units, scale }) => {
                let rounded = self.zero_digits(units, i64::from(scale) - kept);
                return Some(exact::decimal(rounded, scale).map(Value::Decimal));
            }
            _ if digits.is_none() => value.as_integer().map(|_| value.clone())?,
            // Like the integer constructors, this stops at the ends of the range.
            _ => {
                let rounded = self.zero_digits(value.as_integer()?.into(), -kept)?;
                Value::BigInt(rounded.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
            }
        }))
    }

    /// Rounds so that the last `count` digits are zero.
    fn zero_digits(self, units: i128, count: i64) -> Option<i128> {
        if count <= 0 {
            return Some(units);
        }
        let Some(unit) = 10i128.checked_pow(count as u32) else { return Some(0) };
        let (floor, rest) = (units.div_euclid(unit), units.rem_euclid(unit));
        let goes_up = match self {
            Self::Up => rest > 0,
            Self::Down => false,
            Self::TowardZero => rest > 0 && units < 0,
            Self::HalfUp => rest >= unit / 2,
            Self::HalfToEven => rest > unit / 2 || rest == unit / 2 && floor % 2 != 0,
        };
        (floor + i128::from(goes_up)).checked_mul(unit)
    }

    #[inline]
    fn on_float<T: Into<f64> + LowerExp + Copy>(self, number: T, digits: i64) -> f64 {
        let (x, digits): (f64, _) = (number.into(), digits.clamp(-MOST_DIGITS, MOST_DIGITS));
        let half_up = |x: f64| if x - x.floor() >= 0.5 { x.floor() + 1.0 } else { x.floor() };
        match self {
            Self::Up => x.ceil(),
            Self::Down => x.floor(),
            Self::TowardZero if digits == 0 => x.trunc(),
            Self::HalfToEven if digits == 0 => x.round_ties_even(),
            // Powers of ten up to here are exact doubles.
            Self::HalfUp if digits.abs() <= 22 => {
                let unit = 10i128.pow(digits.unsigned_abs() as u32) as f64;
                let scaled = if digits < 0 { x / unit } else { x * unit };
                match digits {
                    _ if scaled.abs() >= (1u64 << 52) as f64 => x,
                    ..0 => half_up(scaled) * unit,
                    _ => half_up(scaled) / unit,
                }
            }
            _ => self.on_text(&format!("{number:e}"), digits).unwrap_or(x),
        }
    }

    /// Rounds the shortest text of a float, such as `2.9e-1`, which is what its writer meant by it.
    fn on_text(self, text: &str, digits: i64) -> Option<f64> {
        let (mantissa, exponent) = text.split_once('e')?;
        let fraction_digits = mantissa.split_once('.').map_or(0, |(_, fraction)| fraction.len() as i64);
        let scale = fraction_digits - i64::from_str(exponent).ok()?;
        let rounded = self.zero_digits(mantissa.replace('.', "").parse().ok()?, scale - digits)?;
        format!("{rounded}e{}", -scale).parse().ok()
    }
}
