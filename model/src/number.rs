//! Numbers of every type, and the one order among them.

use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::fmt;

/// An exact number: `units` divided by ten to the power of `scale`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Decimal {
    pub units: i128,
    pub scale: u8,
}

impl Decimal {
    /// The most digits that a decimal holds, and so the greatest scale.
    pub const MAX_DIGITS: u8 = 38;

    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        // Division of two exact doubles rounds correctly; beyond that only the text does.
        if self.units.unsigned_abs() < 1 << 53 && self.scale <= 22 {
            return self.units as f64 / 10i128.pow(self.scale.into()) as f64;
        }
        self.to_string().parse().unwrap_or(f64::NAN)
    }

    fn exact(self) -> Exact {
        let one = 10i128.pow(self.scale.into());
        let fraction = self.units.rem_euclid(one) * 10i128.pow((Self::MAX_DIGITS - self.scale).into());
        (self.units.div_euclid(one), fraction)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (one, size) = (10u128.pow(self.scale.into()), self.units.unsigned_abs());
        write!(formatter, "{}{}", if self.units < 0 { "-" } else { "" }, size / one)?;
        if self.scale > 0 {
            write!(formatter, ".{:0width$}", size % one, width = self.scale.into())?;
        }
        Ok(())
    }
}

/// A number's floor, and the 38 digits that it has above its floor.
pub(crate) type Exact = (i128, i128);

/// A number without the width of its type.
#[derive(Debug, Clone, Copy)]
pub enum Number {
    Integer(i64),
    Float(f64),
    Decimal(Decimal),
}

impl Number {
    /// The nearest double.
    #[inline]
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Float(float) => float,
            Self::Decimal(decimal) => decimal.to_f64(),
        }
    }

    /// The bigint that equals this number, if there is one.
    pub fn to_whole(self) -> Option<i64> {
        match self {
            Self::Integer(integer) => Some(integer),
            Self::Float(float) if float.fract() == 0.0 => i64::try_from(float as i128).ok(),
            Self::Float(_) => None,
            Self::Decimal(decimal) => match decimal.exact() {
                (whole, 0) => i64::try_from(whole).ok(),
                _ => None,
            },
        }
    }

    /// Orders by value across types. NaN equals itself and is greatest, and the two zeros are equal.
    pub fn compare(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => left.cmp(&right),
            _ => self.rank().cmp(&other.rank()),
        }
    }

    /// A place in the order: the nearest double, which side of it the number lies on, and there its exact value.
    pub(crate) fn rank(self) -> (u64, Ordering, Exact) {
        let nearest = self.to_f64();
        let exact = match self {
            Self::Integer(integer) if integer.unsigned_abs() > 1 << 53 => (integer.into(), 0),
            Self::Decimal(decimal) => decimal.exact(),
            _ => return (ordered_bits(nearest), Ordering::Equal, (0, 0)),
        };
        let side = side_of(exact, nearest);
        (ordered_bits(nearest), side, if side.is_eq() { (0, 0) } else { exact })
    }
}

/// Beside a decimal, a double with a fraction stands for its shortest text, so that `price = 19.99` can hold.
fn side_of(exact: Exact, double: f64) -> Ordering {
    if double.fract() == 0.0 {
        return exact.cmp(&(double as i128, 0));
    }
    let text = double.abs().to_string();
    let (whole, digits) = text.split_once('.').unwrap_or((&text, ""));
    let width = usize::from(Decimal::MAX_DIGITS);
    let fraction: i128 = format!("{:0<width$.width$}", digits).parse().unwrap_or(0);
    let whole: i128 = whole.parse().unwrap_or(0);
    let further = if digits.len() > width { Ordering::Less } else { Ordering::Equal };
    if double > 0.0 {
        return exact.cmp(&(whole, fraction)).then(further);
    }
    let one = 10i128.pow(Decimal::MAX_DIGITS.into());
    let size = if exact.1 == 0 { (-exact.0, 0) } else { (-exact.0 - 1, one - exact.1) };
    size.cmp(&(whole, fraction)).then(further).reverse()
}

/// One zero and one NaN, so that equal doubles have equal bits.
pub(crate) fn canonical(float: f64) -> f64 {
    if float.is_nan() { f64::NAN.abs() } else { float + 0.0 }
}

fn ordered_bits(float: f64) -> u64 {
    let bits = canonical(float).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}
