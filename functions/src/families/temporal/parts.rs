//! Taking dates, times and durations apart, and cutting them down to a unit.

use std::sync::Arc;

use arrow::array::Int64Array;
use chrono::Weekday;
use quiver_model::temporal::{
    MILLIS_PER_DAY, NANOS_PER_DAY, NANOS_PER_MILLI, NANOS_PER_SECOND, days_from_civil, join_datetime,
};
use quiver_model::temporal::{civil_from_days, split_datetime};
use quiver_model::{Column, Error, Kind, Result, Type, Value, iso};

use super::datetime_from;
use crate::adapt::{Argument, Body, Date, DateTime, Time, is_datetime, typed, values, whole};
use crate::calendar::{day_of_year, days_since_sunday, duration_parts, out_of_range};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let mut add = |unit: &str, holders: &str, body| {
        registry.add(&format!("get_{unit}(x)"), &format!("The {unit} of a {holders}, a datetime or a duration."), body);
    };
    add("year", "date", date_part(|(year, ..)| year, |months, _| months / 12));
    add("month", "date", date_part(|(_, month, _)| month.into(), |months, _| months % 12));
    add("day", "date", date_part(|(.., day)| day.into(), |_, millis| millis / MILLIS_PER_DAY));
    add("hour", "time", time_part(|millis| millis / 3_600_000 % 24));
    add("minute", "time", time_part(|millis| millis / 60_000 % 60));
    add("second", "time", time_part(|millis| millis / 1000 % 60));
    add("millisecond", "time", time_part(|millis| millis % 1000));

    registry.add("day_of_year(d)", "From 1 to 366.", typed!(|date: Date| -> i64 { day_of_year(date.0.into()) }));
    registry.add(
        "quarter_of_year(d)",
        "From 1 to 4.",
        typed!(|date: Date| -> i64 { civil_from_days(date.0.into()).1.div_ceil(3).into() }),
    );
    registry.add(
        "day_of_week(d[, first])",
        "From 1 to 7. The week begins on Sunday, or on `first`: a day's name, or its number with Sunday as 1.",
        typed!(|date: Date, first: Option<&Value>| -> Option<i64> { Some(days_into_week(date.0.into(), first)? + 1) }),
    );
    registry.add(
        "week_of_year(d[, first])",
        "Week 1 is the one that holds 1 January, so it may begin in December.",
        typed!(|date: Date, first: Option<&Value>| -> Option<i64> {
            let last_day = i64::from(date.0) - days_into_week(date.0.into(), first)? + 6;
            Some((day_of_year(last_day) + 6) / 7)
        }),
    );
    registry.add(
        "date_part(part, x)",
        "The `year`, `quarter`, `month`, `week` (ISO 8601's), `day`, `doy`, `dow` (Sunday is 0), `isodow` (Sunday is \
         7), `hour`, `minute`, `second` or `epoch` (whole seconds since 1970) of a date or datetime.",
        typed!(|part: &str, moment: &Value| -> Option<Result<i64>> {
            Some(match *moment {
                Value::Date(days) => named_part(part, days.into(), 0),
                Value::DateTime(nanos) => named_part(part, split_datetime(nanos).0, split_datetime(nanos).1),
                _ => return None,
            })
        }),
    );
    registry.add(
        "date_trunc(unit, x)",
        "The start of the `millennium`, `century`, `decade`, `year`, `quarter`, `month`, `week` (a Monday), `day`, \
         `hour`, `minute`, `second`, `millisecond` or `microsecond` that a date or datetime is in.",
        date_trunc(),
    );
}

fn date_part(
    of_date: impl Fn((i64, u32, u32)) -> i64 + Copy + Send + Sync + 'static,
    of_duration: fn(i64, i64) -> i64,
) -> Body {
    let of_day = move |days: i64| of_date(civil_from_days(days));
    let general = typed!(|value: &Value| -> Option<i64> {
        Some(match value {
            Value::Date(days) => of_day((*days).into()),
            Value::DateTime(nanos) => of_day(split_datetime(*nanos).0),
            Value::String(text) => of_day(split_datetime(iso::datetime(text)?).0),
            _ => duration_parts(value).map(|(months, millis)| of_duration(months.into(), millis))?,
        })
    });
    general.overload(
        |types| types[0].kind == Kind::Date || is_datetime(&types[0].kind),
        Body::columns(
            |_| Type::known(Kind::BigInt),
            move |batch| {
                let days = Date::from_column(&batch.arguments[0])?.values;
                let parts: Vec<i64> = days.iter().map(|days| of_day((*days).into())).collect();
                Ok(Column::new(Kind::BigInt, Arc::new(Int64Array::from(parts))))
            },
        )
        .strict(),
    )
}

fn time_part(of_millis: fn(i64) -> i64) -> Body {
    let general = typed!(|value: &Value| -> Option<i64> {
        Some(of_millis(match value {
            Value::Time(nanos) => nanos / NANOS_PER_MILLI,
            Value::DateTime(nanos) => split_datetime(*nanos).1 / NANOS_PER_MILLI,
            _ => duration_parts(value)?.1,
        }))
    });
    general.overload(
        |types| types[0].kind == Kind::Time || is_datetime(&types[0].kind),
        typed!(|time: Time| -> i64 { of_millis(time.0 / NANOS_PER_MILLI) }),
    )
}

/// From the days since 1970, and the seconds since midnight.
type Part = fn(i64, i64) -> i64;

const PARTS: &[(&str, Part)] = &[
    ("year", |days, _| civil_from_days(days).0),
    ("quarter", |days, _| civil_from_days(days).1.div_ceil(3).into()),
    ("month", |days, _| civil_from_days(days).1.into()),
    // A week belongs to the year of its Thursday.
    ("week", |days, _| (day_of_year(days - days_since_sunday(days - 1) + 3) + 6) / 7),
    ("day", |days, _| civil_from_days(days).2.into()),
    ("doy", |days, _| day_of_year(days)),
    ("dow", |days, _| days_since_sunday(days)),
    ("isodow", |days, _| days_since_sunday(days - 1) + 1),
    ("hour", |_, seconds| seconds / 3600),
    ("minute", |_, seconds| seconds / 60 % 60),
    ("second", |_, seconds| seconds % 60),
    ("epoch", |days, seconds| days * 86_400 + seconds),
];

fn named_part(name: &str, days: i64, nanos: i64) -> Result<i64> {
    let Some((_, part)) = PARTS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
        let hint = quiver_model::did_you_mean(name, PARTS.iter().map(|(known, _)| known));
        return Err(Error::invalid(format!("`{name}` is not a part of a date or time{hint}")));
    };
    Ok(part(days, nanos / NANOS_PER_SECOND))
}

fn days_into_week(days: i64, first_day: Option<&Value>) -> Option<i64> {
    let first_since_sunday = match first_day {
        None => 0,
        Some(Value::String(name)) => name.parse::<Weekday>().ok()?.num_days_from_sunday().into(),
        Some(number) => whole(number).filter(|number| (1..=7).contains(number))? - 1,
    };
    Some(days_since_sunday(days - first_since_sunday))
}

fn date_trunc() -> Body {
    let typing = |types: &[Type]| datetime_from(&types[1]);
    let general = |row: &[Value]| match row[1] {
        Value::Date(days) => Some(truncate_date(row[0].as_str()?, days).map(Value::Date)),
        Value::DateTime(nanos) => Some(truncate(row[0].as_str()?, nanos).map(Value::DateTime)),
        _ => None,
    };
    values(typing, general)
        .overload(
            |types| types[1].kind == Kind::Date,
            typed!(|unit: &str, date: Date| -> Result<Date> { truncate_date(unit, date.0).map(Date) }),
        )
        .overload(
            |types| types[1].kind == Kind::DateTime,
            typed!(|unit: &str, datetime: DateTime| -> Result<DateTime> { truncate(unit, datetime.0).map(DateTime) }),
        )
}

fn truncate_date(unit: &str, days: i32) -> Result<i32> {
    split_datetime(truncate(unit, join_datetime(days.into(), 0))?).0.try_into().map_err(|_| out_of_range())
}

#[derive(Clone, Copy)]
enum Unit {
    Months(i64),
    Week,
    Nanos(i64),
}

const UNITS: &[(&str, Unit)] = &[
    ("year", Unit::Months(12)),
    ("month", Unit::Months(1)),
    ("day", Unit::Nanos(NANOS_PER_DAY)),
    ("hour", Unit::Nanos(3600 * NANOS_PER_SECOND)),
    ("minute", Unit::Nanos(60 * NANOS_PER_SECOND)),
    ("second", Unit::Nanos(NANOS_PER_SECOND)),
    ("week", Unit::Week),
    ("quarter", Unit::Months(3)),
    ("millisecond", Unit::Nanos(NANOS_PER_MILLI)),
    ("microsecond", Unit::Nanos(1000)),
    ("decade", Unit::Months(120)),
    ("century", Unit::Months(1200)),
    ("millennium", Unit::Months(12000)),
];

fn truncate(unit: &str, nanos: i128) -> Result<i128> {
    let Some((_, unit)) = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit)) else {
        let hint = quiver_model::did_you_mean(unit, UNITS.iter().map(|(name, _)| name));
        return Err(Error::invalid(format!("`{unit}` is not a unit of time{hint}")));
    };
    let (days, time) = split_datetime(nanos);
    Ok(match *unit {
        Unit::Nanos(length) => join_datetime(days, time - time % length),
        Unit::Week => join_datetime(days - days_since_sunday(days - 1), 0),
        Unit::Months(length) => {
            let (year, month, _) = civil_from_days(days);
            let months = (year * 12 + i64::from(month) - 1).div_euclid(length) * length;
            let first = days_from_civil(months.div_euclid(12), months.rem_euclid(12) as u32 + 1, 1);
            join_datetime(first.ok_or_else(out_of_range)?, 0)
        }
    })
}
