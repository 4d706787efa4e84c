//! The calendar, and the ISO 8601 text of dates, times and durations.

use std::fmt::Write;

use chrono::NaiveDate;

pub const NANOS_PER_MILLI: i64 = 1_000_000;
pub const NANOS_PER_SECOND: i64 = 1_000_000_000;
pub const NANOS_PER_DAY: i64 = 86_400 * NANOS_PER_SECOND;
pub const MILLIS_PER_DAY: i64 = 86_400_000;

/// The calendar repeats every 400 years, which takes any day count into chrono's range.
const DAYS_PER_ERA: i64 = 146_097;

/// The year, month and day that lie `days` after 1970-01-01.
#[inline]
pub fn civil_from_days(days: i64) -> (i64, u32, u32) {
    /// From 0000-03-01 to 1970-01-01. A year that begins in March has its leap day last.
    const EPOCH: i64 = 719_468;
    // The arithmetic of Neri and Schneider, which has no branch and no table.
    let days = days.saturating_add(EPOCH);
    let quarters = 4 * days.rem_euclid(DAYS_PER_ERA) as u32 + 3;
    let (century, quarters) = (quarters / DAYS_PER_ERA as u32, (quarters % DAYS_PER_ERA as u32) | 3);
    let (year, day_of_year) = (100 * century + quarters / 1461, quarters % 1461 / 4);
    let (scaled, is_next_year) = (2141 * day_of_year + 197_913, u32::from(day_of_year >= 306));
    let year = 400 * days.div_euclid(DAYS_PER_ERA) + i64::from(year + is_next_year);
    (year, (scaled >> 16) - 12 * is_next_year, (scaled & 0xffff) / 2141 + 1)
}

/// A datetime's days since 1970-01-01, and its nanoseconds since midnight.
pub fn split_datetime(nanos: i128) -> (i64, i64) {
    (nanos.div_euclid(NANOS_PER_DAY.into()) as i64, nanos.rem_euclid(NANOS_PER_DAY.into()) as i64)
}

/// Days since 1970-01-01, if there is such a date.
pub fn days_from_civil(year: i64, month: u32, day: u32) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(year.rem_euclid(400) as i32, month, day)?;
    year.div_euclid(400).checked_mul(DAYS_PER_ERA)?.checked_add(date.to_epoch_days().into())
}

pub fn join_datetime(days: i64, time: i64) -> i128 {
    i128::from(days) * i128::from(NANOS_PER_DAY) + i128::from(time)
}

/// `nanos`, if a datetime column can hold that instant.
pub fn checked_datetime(nanos: i128) -> Option<i128> {
    (i128::from(i64::MIN) * 1000..=i128::from(i64::MAX) * 1000).contains(&nanos).then_some(nanos)
}

pub(crate) fn date_text(days: i64) -> String {
    let (year, month, day) = civil_from_days(days);
    format!("{}{:04}-{month:02}-{day:02}", if year < 0 { "-" } else { "" }, year.abs())
}

/// Milliseconds are always shown, and finer digits when there are any.
pub fn time_text(nanos: i64) -> String {
    let (seconds, fraction) = (nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND);
    let mut text = format!("{:02}:{:02}:{:02}.{fraction:09}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    for _ in 0..2 {
        if text.ends_with("000") {
            text.truncate(text.len() - 3);
        }
    }
    text
}

pub fn datetime_text(nanos: i128) -> String {
    let (days, time) = split_datetime(nanos);
    format!("{}T{}", date_text(days), time_text(time))
}

pub(crate) fn duration_text(months: i32, millis: i64) -> String {
    if months == 0 && millis == 0 {
        return "PT0S".to_owned();
    }
    let mut text = String::from(if months < 0 || millis < 0 { "-P" } else { "P" });
    let (months, millis) = (u64::from(months.unsigned_abs()), millis.unsigned_abs());
    let part = |text: &mut String, count: u64, unit: char| {
        if count > 0 {
            let _ = write!(text, "{count}{unit}");
        }
    };
    part(&mut text, months / 12, 'Y');
    part(&mut text, months % 12, 'M');
    part(&mut text, millis / 86_400_000, 'D');
    if millis % 86_400_000 > 0 {
        text.push('T');
        part(&mut text, millis / 3_600_000 % 24, 'H');
        part(&mut text, millis / 60_000 % 60, 'M');
        if millis % 60_000 > 0 {
            let _ = write!(text, "{}S", (millis % 60_000) as f64 / 1000.0);
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_of_an_era_has_the_date_that_leads_to_it() {
        for days in (0..DAYS_PER_ERA).chain([-1, -719_469, i32::MIN.into(), i32::MAX.into()]) {
            let (year, month, day) = civil_from_days(days);
            assert_eq!(days_from_civil(year, month, day), Some(days));
        }
    }
}
