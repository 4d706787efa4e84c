//! Counting in days and months. The calendar is the proleptic Gregorian one, with a year 0.

use quiver_model::temporal::{
    MILLIS_PER_DAY, NANOS_PER_MILLI, checked_datetime, civil_from_days, days_from_civil, join_datetime, split_datetime,
};
use quiver_model::{Error, Result, Value};

/// A duration, if a column can hold it: that counts its days in 32 bits.
pub fn duration(months: i32, millis: i64) -> Option<Value> {
    i32::try_from(millis / MILLIS_PER_DAY).ok().map(|_| Value::Duration { months, millis })
}

/// The months and milliseconds of a duration of any of the three types.
pub fn duration_parts(value: &Value) -> Option<(i32, i64)> {
    match *value {
        Value::Duration { months, millis } => Some((months, millis)),
        Value::YearMonthDuration(months) => Some((months, 0)),
        Value::DayTimeDuration(millis) => Some((0, millis)),
        _ => None,
    }
}

/// Moves a datetime by `months`, to the month's last day at the latest, and then by `millis`.
pub fn shift(nanos: i128, months: i64, millis: i128) -> Result<i128> {
    let mut moved = nanos;
    if months != 0 {
        let (days, time) = split_datetime(nanos);
        let (year, month, day) = civil_from_days(days);
        let months = year * 12 + i64::from(month) - 1 + months;
        let (year, month) = (months.div_euclid(12), months.rem_euclid(12) as u32 + 1);
        let days = (1..=day).rev().find_map(|day| days_from_civil(year, month, day));
        moved = join_datetime(days.ok_or_else(out_of_range)?, time);
    }
    checked_datetime(moved + millis * i128::from(NANOS_PER_MILLI)).ok_or_else(out_of_range)
}

pub fn out_of_range() -> Error {
    Error::invalid("the date is out of range")
}

/// 1 January is 1.
pub fn day_of_year(days: i64) -> i64 {
    days - days_from_civil(civil_from_days(days).0, 1, 1).unwrap_or(days) + 1
}

pub fn days_since_sunday(days: i64) -> i64 {
    // 1970-01-01 was a Thursday.
    (days + 4).rem_euclid(7)
}
