//! Scalars from the text that stands for them in a file.

use chrono::NaiveDate;
use quiver_model::temporal::{MILLIS_PER_DAY, NANOS_PER_DAY, NANOS_PER_SECOND};
use quiver_model::{Decimal, Kind, Value};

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
        Kind::Date => Value::Date(date(without_zone(trimmed, "YYYY-MM-DD".len()))?),
        Kind::Time => Value::Time(time(trimmed)?),
        Kind::DateTime | Kind::DateTimeNanos => {
            let (day, clock) = trimmed.split_once(['T', ' ']).unwrap_or((trimmed, "00:00"));
            Value::DateTime(i128::from(date(day)?) * i128::from(NANOS_PER_DAY) + i128::from(time(clock)?))
        }
        Kind::Duration => duration(trimmed).map(|(months, millis)| Value::Duration { months, millis })?,
        Kind::YearMonthDuration => Value::YearMonthDuration(duration(trimmed).filter(|parts| parts.1 == 0)?.0),
        Kind::DayTimeDuration => Value::DayTimeDuration(duration(trimmed).filter(|parts| parts.0 == 0)?.1),
        _ => return None,
    })
}

fn digits(text: &str) -> Option<i64> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn split_sign(text: &str) -> (i64, &str) {
    text.strip_prefix('-').map_or_else(|| (1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest))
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

/// Drops a zone that begins at `from` or later. It is read but not applied, as the language has it.
fn without_zone(text: &str, from: usize) -> &str {
    let is_offset = |zone: &str| matches!(zone.len(), 2 | 4 | 5) && digits(&zone.replacen(':', "", 1)).is_some();
    match text.rsplit_once(['+', '-']) {
        Some((rest, zone)) if rest.len() >= from && is_offset(zone) => rest,
        _ => text.strip_suffix('Z').unwrap_or(text),
    }
}

fn date(text: &str) -> Option<i32> {
    let (sign, text) = split_sign(text);
    let (year, month, day) = match text.split_once('-') {
        Some((year, rest)) if year.len() >= 4 && rest.len() == 5 => {
            (year, rest.get(..2)?, rest.get(2..)?.strip_prefix('-')?)
        }
        None if text.len() == 8 => (text.get(..4)?, text.get(4..6)?, text.get(6..)?),
        _ => return None,
    };
    let year = i32::try_from(sign * digits(year)?).ok()?;
    Some(NaiveDate::from_ymd_opt(year, digits(month)? as u32, digits(day)? as u32)?.to_epoch_days())
}

fn time(text: &str) -> Option<i64> {
    let text = without_zone(text, "hhmm".len());
    let (clock, fraction) = text.split_once('.').unwrap_or((text, ""));
    let (hours, minutes, seconds, fraction) = match (clock.as_bytes(), fraction) {
        ([_, _, b':', _, _], "") => (&clock[..2], &clock[3..], "0", ""),
        ([_, _, b':', _, _, b':', _, _], _) => (&clock[..2], &clock[3..5], &clock[6..], fraction),
        ([_, _, _, _, _, _], _) => (clock.get(..2)?, clock.get(2..4)?, clock.get(4..)?, fraction),
        (_, "") => (clock.get(..2)?, clock.get(2..4)?, clock.get(4..6)?, clock.get(6..)?),
        _ => return None,
    };
    let below = |text, limit| digits(text).filter(|count| *count < limit);
    let seconds = (below(hours, 24)? * 60 + below(minutes, 60)?) * 60 + below(seconds, 60)?;
    Some(seconds * NANOS_PER_SECOND + fraction_of(fraction, 9)?)
}

/// The digits after a point, in units of the last of `places`.
fn fraction_of(text: &str, places: u32) -> Option<i64> {
    let text = text.trim_end_matches('0');
    let scale = 10i64.pow(places.checked_sub(u32::try_from(text.len()).ok()?)?);
    if text.is_empty() { Some(0) } else { Some(digits(text)? * scale) }
}

/// Months and milliseconds.
fn duration(text: &str) -> Option<(i32, i64)> {
    let (sign, text) = split_sign(text);
    let text = text.strip_prefix('P').filter(|rest| !rest.is_empty() && !rest.ends_with('T'))?;
    let (mut days, mut clock) = text.split_once('T').unwrap_or((text, ""));
    let take = |rest: &mut &str, unit: char, size: i64| {
        let Some((count, after)) = rest.split_once(unit) else { return Some(0) };
        *rest = after;
        let (whole, fraction) = count.split_once('.').filter(|_| unit == 'S').unwrap_or((count, ""));
        digits(whole)?.checked_mul(size)?.checked_add(fraction_of(fraction, 3)?)
    };
    let months = take(&mut days, 'Y', 12)?.checked_add(take(&mut days, 'M', 1)?)?;
    let mut millis = take(&mut days, 'D', MILLIS_PER_DAY)?;
    for (unit, size) in [('H', 3_600_000), ('M', 60_000), ('S', 1000)] {
        millis = millis.checked_add(take(&mut clock, unit, size)?)?;
    }
    (days.is_empty() && clock.is_empty()).then_some((i32::try_from(sign * months).ok()?, sign * millis))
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
