//! Scalars from the text that stands for them in a file.

use quiver_model::{Decimal, Kind, Value, iso};

/// `None` if `text` is not a value of `kind`.
pub(crate) fn parse(text: &str, kind: &Kind) -> Option<Value> {
    let trimmed = text.trim();
    Some(match kind {
        Kind::String | Kind::Any => text.into(),
        Kind::Boolean => Value::Boolean(trimmed.to_ascii_lowercase().parse().ok()?),
        Kind::TinyInt => Value::TinyInt(trimmed.parse().ok()?),
        Kind::SmallInt => Value::SmallInt(trimmed.parse().ok()?),
        Kind::Integer => Value::Integer(trimmed.parse().ok()?),
        Kind::BigInt => Value::BigInt(trimmed.parse().ok()?),
        Kind::Float => Value::Float(trimmed.parse().ok()?),
        Kind::Double => Value::Double(trimmed.parse().ok()?),
        Kind::Decimal(scale) => Value::Decimal(decimal(trimmed, *scale)?),
        Kind::Binary => Value::Binary(hex::decode(trimmed).ok()?),
        Kind::Uuid => Value::Uuid(uuid::Uuid::parse_str(trimmed).ok()?.into_bytes()),
        Kind::Date => Value::Date(iso::date(text)?),
        Kind::Time => Value::Time(iso::time(text)?),
        Kind::DateTime | Kind::DateTimeNanos => Value::DateTime(iso::datetime(text)?),
        Kind::Duration => iso::duration(text).map(|(months, millis)| Value::Duration { months, millis })?,
        Kind::YearMonthDuration => Value::YearMonthDuration(iso::duration(text).filter(|parts| parts.1 == 0)?.0),
        Kind::DayTimeDuration => Value::DayTimeDuration(iso::duration(text).filter(|parts| parts.0 == 0)?.1),
        _ => return None,
    })
}

/// `None` if digits would be lost.
fn decimal(text: &str, scale: u8) -> Option<Decimal> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let (fraction, width) = (fraction.trim_end_matches('0'), usize::from(scale));
    let units: i128 = format!("{whole}{fraction:0<width$}").parse().ok()?;
    let has_digit = text.bytes().any(|byte| byte.is_ascii_digit());
    let fits = fraction.len() <= width && units.unsigned_abs() < 10u128.pow(Decimal::MAX_DIGITS.into());
    (has_digit && fits).then_some(Decimal { units, scale })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, kind: &Kind) -> Option<String> {
        parse(text, kind).map(|value| value.as_json_string().unwrap_or_else(|| value.to_string()))
    }

    #[test]
    fn reads_iso_8601_with_or_without_separators_and_drops_zones() {
        for (text, kind, expected) in [
            ("2011-01-27", Kind::Date, "2011-01-27"),
            ("-1923-03-29", Kind::Date, "-1923-03-29"),
            ("20140108", Kind::Date, "2014-01-08"),
            ("2011-01-27+08:00", Kind::Date, "2011-01-27"),
            ("12:20:30.999-05:00", Kind::Time, "12:20:30.999"),
            ("122030999Z", Kind::Time, "12:20:30.999"),
            ("-1951-12-27T12:20:30.250-08:15", Kind::DateTime, "-1951-12-27T12:20:30.250"),
            ("2020-02-29 01:02:03.000000004", Kind::DateTime, "2020-02-29T01:02:03.000000004"),
            ("P30Y10M15DT10H30M50.5S", Kind::Duration, "P30Y10M15DT10H30M50.5S"),
            ("-P10M", Kind::YearMonthDuration, "-P10M"),
            ("-1.5", Kind::Decimal(2), "-1.50"),
        ] {
            assert_eq!(read(text, &kind).as_deref(), Some(expected), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_not_exactly_a_value() {
        for (text, kind) in [
            ("2021-02-29", Kind::Date),
            ("2021-é2-9", Kind::Date),
            ("24:00:00", Kind::Time),
            ("é:é", Kind::Time),
            ("P", Kind::Duration),
            ("P1M1Y", Kind::Duration),
            ("P1D", Kind::YearMonthDuration),
            ("P99999999999999999Y", Kind::Duration),
            ("1.234", Kind::Decimal(2)),
            ("", Kind::Decimal(2)),
            ("128", Kind::TinyInt),
        ] {
            assert_eq!(read(text, &kind), None, "{text}");
        }
    }
}
