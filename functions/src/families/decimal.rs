//! `CAST(x AS DECIMAL(p, s))`.

use quiver_model::{Decimal, Error, Kind, Result, Type, Value};

use crate::adapt::values;
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    // A result's type follows from types alone, so the scale comes as that of the largest decimal allowed.
    let typing = |types: &[Type]| match &types[1].kind {
        kind @ (Kind::Decimal(_) | Kind::Any) => Type::known(kind.clone()).or_null(),
        _ => Type::NULL,
    };
    registry.add_internal("to_decimal(x, largest)", values(typing, |row| convert(&row[0], &row[1])));
}

fn convert(value: &Value, largest: &Value) -> Option<Result<Value>> {
    let Value::Decimal(Decimal { units: most, scale }) = *largest else { return None };
    // A float stands for its shortest text, which is what its writer meant by it.
    let text = match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Float(float) => format!("{float:e}"),
        Value::Double(double) => format!("{double:e}"),
        Value::Decimal(decimal) => decimal.to_string(),
        Value::Boolean(flag) => u8::from(*flag).to_string(),
        _ => value.as_integer()?.to_string(),
    };
    let size = Digits::read(text.strip_prefix(['-', '+']).unwrap_or(&text))?.units(scale).filter(|size| *size <= most);
    let signed =
        size.map(|size| Value::Decimal(Decimal { units: if text.starts_with('-') { -size } else { size }, scale }));
    Some(
        signed.ok_or_else(|| {
            Error::invalid(format!("{value} does not fit in DECIMAL({}, {scale})", most.to_string().len()))
        }),
    )
}

/// A number that is not negative, and is written with any number of digits.
struct Digits {
    /// Without leading zeros.
    digits: Vec<u8>,
    /// How many of them come before the point. May be negative, or more than there are.
    point: i64,
}

impl Digits {
    fn read(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = || whole.bytes().chain(fraction.bytes());
        if all().next().is_none() || !all().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let digits: Vec<u8> = all().map(|byte| byte - b'0').skip_while(|digit| *digit == 0).collect();
        let point = digits.len() as i64 - fraction.len() as i64 + i64::from(exponent.parse::<i32>().ok()?);
        Some(Self { point: if digits.is_empty() { 0 } else { point }, digits })
    }

    /// With `scale` digits after the point, and a half rounded up. `None` on overflow.
    fn units(&self, scale: u8) -> Option<i128> {
        let Ok(kept) = usize::try_from(self.point + i64::from(scale)) else { return Some(0) };
        let digit = |position: usize| i128::from(self.digits.get(position).copied().unwrap_or(0));
        let units =
            (0..kept).try_fold(0_i128, |units, position| units.checked_mul(10)?.checked_add(digit(position)))?;
        units.checked_add((digit(kept) >= 5).into())
    }
}
