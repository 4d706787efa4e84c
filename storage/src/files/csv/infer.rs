//! The type of a column of delimited text that has no declared one. It is a string unless every cell says otherwise.

use quiver_model::{Kind, Value};

use crate::declared::text;

/// The greatest integer up to which doubles hold them all.
const LARGEST_EXACT: u64 = 1 << 53;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Guess {
    Nothing,
    Boolean,
    /// Integers that a double would hold exactly.
    SmallIntegers,
    Integers,
    Doubles,
    /// Large integers beside doubles. Each stays what it is.
    Numbers,
    Date,
    Time,
    DateTime,
    String,
}

impl Guess {
    pub fn of(cell: &str) -> Self {
        let cell = cell.trim();
        let unsigned = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
        let is = |kind| text::parse(cell, &kind).is_some();
        let has_zone = |clock: &[u8]| clock.iter().any(|byte| matches!(byte, b'Z' | b'+' | b'-'));
        match unsigned {
            _ if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") => Self::Boolean,
            [_, _, _, _, b'-', _, _, b'-', _, _] if is(Kind::Date) => Self::Date,
            [_, _, _, _, b'-', _, _, b'-', _, _, _, clock @ ..] if !has_zone(clock) && is(Kind::DateTime) => {
                Self::DateTime
            }
            [_, _, b':', _, _, b':', rest @ ..] if !has_zone(rest) && is(Kind::Time) => Self::Time,
            // A code such as 007 would lose its zeros.
            [b'0', b'0'..=b'9', ..] => Self::String,
            [b'0'..=b'9', ..] if unsigned.iter().all(u8::is_ascii_digit) => match cell.parse::<i64>() {
                Ok(integer) if integer.unsigned_abs() <= LARGEST_EXACT => Self::SmallIntegers,
                Ok(_) => Self::Integers,
                Err(_) => Self::String,
            },
            [b'0'..=b'9' | b'.', ..] if cell.parse::<f64>().is_ok_and(f64::is_finite) => Self::Doubles,
            b"NaN" | b"nan" | b"INF" | b"inf" | b"Infinity" => Self::Doubles,
            _ => Self::String,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::SmallIntegers | Self::Integers | Self::Doubles | Self::Numbers)
    }

    /// The guess for the cells of both.
    pub fn and(self, other: Self) -> Self {
        use Guess::{Doubles, Integers, Nothing, Numbers, SmallIntegers};
        match (self, other) {
            _ if self == other => self,
            (Nothing, guess) | (guess, Nothing) => guess,
            (SmallIntegers, guess @ (Integers | Doubles | Numbers)) => guess,
            (guess @ (Integers | Doubles | Numbers), SmallIntegers) => guess,
            (Integers | Doubles | Numbers, Integers | Doubles | Numbers) => Numbers,
            _ => Self::String,
        }
    }

    pub fn parse(self, cell: &str) -> Option<Value> {
        let parse = |kind| text::parse(cell, &kind);
        match self {
            Self::Nothing | Self::String => parse(Kind::String),
            Self::Boolean => parse(Kind::Boolean),
            Self::SmallIntegers | Self::Integers => parse(Kind::BigInt),
            Self::Doubles => parse(Kind::Double),
            Self::Numbers => parse(Kind::BigInt).or_else(|| parse(Kind::Double)),
            Self::Date => parse(Kind::Date),
            Self::Time => parse(Kind::Time),
            Self::DateTime => parse(Kind::DateTime),
        }
    }
}
