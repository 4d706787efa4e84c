//! To and from Unix time, and the time zones that only come in on the way.

use chrono::{Offset, TimeDelta, TimeZone};
use chrono_tz::Tz;
use quiver_model::iso;
use quiver_model::temporal::{MILLIS_PER_DAY, NANOS_PER_DAY, NANOS_PER_MILLI, NANOS_PER_SECOND};
use quiver_model::temporal::{checked_datetime, datetime_text, time_text};

use crate::adapt::{Date, DateTime, Time, typed};
use crate::registry::Registry;

const NANOS_PER_MINUTE: i64 = 60 * NANOS_PER_SECOND;

pub fn register(registry: &mut Registry) {
    registry.add(
        "date_from_unix_time_in_days(n)",
        "The date `n` days after 1970-01-01.",
        typed!(|days: i64| -> Option<Date> { days.try_into().ok().map(Date) }),
    );
    registry.add(
        "time_from_unix_time_in_ms(n)",
        "The time of day `n` milliseconds after a midnight.",
        typed!(|millis: i64| -> Time { Time(millis.rem_euclid(MILLIS_PER_DAY) * NANOS_PER_MILLI) }),
    );
    registry.add(
        "unix_time_from_date_in_days(d)",
        "The days since 1970-01-01.",
        typed!(|date: Date| -> i64 { date.0.into() }),
    );
    registry.add(
        "unix_time_from_date_in_ms(d)",
        "The milliseconds from 1970-01-01 to the start of the day.",
        typed!(|date: Date| -> i64 { i64::from(date.0) * MILLIS_PER_DAY }),
    );
    registry.add(
        "unix_time_from_time_in_ms(t)",
        "The milliseconds since midnight.",
        typed!(|time: Time| -> i64 { time.0 / NANOS_PER_MILLI }),
    );
    for (suffix, units, unit) in [("ms", "milliseconds", NANOS_PER_MILLI), ("secs", "seconds", NANOS_PER_SECOND)] {
        registry.add(
            &format!("datetime_from_unix_time_in_{suffix}(n[, zone])"),
            &format!("The datetime `n` {units} after 1970 began, in UTC or in a zone such as `Europe/Paris`."),
            typed!(|count: i64, zone: Option<&str>| -> Option<DateTime> {
                let utc = i128::from(count) * i128::from(unit);
                checked_datetime(utc + zone.map_or(Some(0), |zone| zone_offset(zone, utc, false))?).map(DateTime)
            }),
        );
        registry.add(
            &format!("unix_time_from_datetime_in_{suffix}(x[, zone])"),
            &format!("The {units} since 1970 began, taking `x` to be in UTC or in `zone`."),
            typed!(|local: DateTime, zone: Option<&str>| -> Option<i64> {
                let utc = local.0 - zone.map_or(Some(0), |zone| zone_offset(zone, local.0, true))?;
                utc.div_euclid(unit.into()).try_into().ok()
            }),
        );
    }
    registry.add(
        "adjust_datetime_for_timezone(x, offset)",
        "The text of a UTC datetime as it reads at an offset such as `+08:00`, ending in that offset.",
        typed!(|datetime: DateTime, offset: &str| -> Option<String> {
            let minutes = iso::offset(offset)?;
            Some(datetime_text(datetime.0 + i128::from(minutes * NANOS_PER_MINUTE)) + &offset_text(minutes))
        }),
    );
    registry.add(
        "adjust_time_for_timezone(t, offset)",
        "The same for a time.",
        typed!(|time: Time, offset: &str| -> Option<String> {
            let minutes = iso::offset(offset)?;
            Some(time_text((time.0 + minutes * NANOS_PER_MINUTE).rem_euclid(NANOS_PER_DAY)) + &offset_text(minutes))
        }),
    );
}

fn offset_text(minutes: i64) -> String {
    match minutes {
        0 => "Z".to_owned(),
        _ => format!("{}{:02}:{:02}", if minutes < 0 { '-' } else { '+' }, minutes.abs() / 60, minutes.abs() % 60),
    }
}

/// The nanoseconds by which `zone` is ahead of UTC at an instant, or at a reading of its own clocks if `is_local`.
fn zone_offset(zone: &str, nanos: i128, is_local: bool) -> Option<i128> {
    if let Some(minutes) = iso::offset(zone) {
        return Some((minutes * NANOS_PER_MINUTE).into());
    }
    let zone: Tz = zone.parse().ok()?;
    let seconds = nanos.div_euclid(NANOS_PER_SECOND.into()).try_into().ok()?;
    let moment = chrono::DateTime::from_timestamp(seconds, 0)?.naive_utc();
    let offset = match zone.offset_from_local_datetime(&moment).earliest() {
        _ if !is_local => zone.offset_from_utc_datetime(&moment),
        Some(offset) => offset,
        // A reading that the clocks skipped is taken by the offset that they had before.
        None => zone.offset_from_utc_datetime(&moment.checked_sub_signed(TimeDelta::days(1))?),
    };
    Some(i128::from(offset.fix().local_minus_utc()) * i128::from(NANOS_PER_SECOND))
}
