//! Making temporal values from text and from each other, and writing them as text.

use std::sync::Arc;

use quiver_model::temporal::{NANOS_PER_MILLI, checked_datetime, civil_from_days, join_datetime, split_datetime};
use quiver_model::{Column, Kind, Result, Type, Value, iso};

use super::datetime_from;
use super::format::Format;
use crate::Volatility;
use crate::adapt::{Body, Compiled, Date, DateTime, Time, compiling, nullable, typed, values, whole};
use crate::calendar::{duration, duration_parts, shift};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    register_moments(registry);
    register_formats(registry);
    register_clock(registry);
    register_durations(registry);
}

fn formatted(body: fn(Compiled<Format>) -> Body) -> Body {
    compiling(usize::MAX, Format::compile, body)
}

fn is_text(types: &[Type]) -> bool {
    types[0].kind == Kind::String
}

/// Format errors are NULL, so reading text never fails a query.
fn parse(formats: &Compiled<Format>, text: &str, format: &str) -> Option<(i64, i64)> {
    formats.with(format, None, |format| format.parse(text)).ok()?
}

fn read_date(formats: &Compiled<Format>, text: &str, format: Option<&str>) -> Option<Date> {
    format.map_or_else(|| iso::date(text), |format| parse(formats, text, format)?.0.try_into().ok()).map(Date)
}

fn read_time(formats: &Compiled<Format>, text: &str, format: Option<&str>) -> Option<Time> {
    format.map_or_else(|| iso::time(text), |format| Some(parse(formats, text, format)?.1)).map(Time)
}

fn read_datetime(formats: &Compiled<Format>, text: &str, format: Option<&str>) -> Option<DateTime> {
    let by_format =
        |format| parse(formats, text, format).and_then(|(days, time)| checked_datetime(join_datetime(days, time)));
    format.map_or_else(|| iso::datetime(text), by_format).map(|nanos| DateTime(whole_micros(nanos)))
}

fn whole_micros(nanos: i128) -> i128 {
    nanos - nanos.rem_euclid(1000)
}

fn date_from_text() -> Body {
    formatted(|formats| {
        typed!(|text: &str, format: Option<&str>| -> Option<Date> { read_date(&formats, text, format) })
    })
}

fn time_from_text() -> Body {
    formatted(|formats| {
        typed!(|text: &str, format: Option<&str>| -> Option<Time> { read_time(&formats, text, format) })
    })
}

fn datetime_from_text() -> Body {
    formatted(|formats| {
        typed!(|text: &str, format: Option<&str>| -> Option<DateTime> { read_datetime(&formats, text, format) })
    })
}

fn register_moments(registry: &mut Registry) {
    let is_mixed = |types: &[Type]| types[0].kind == Kind::Any;
    let day = typed!(|date: Date, _format: Option<&str>| -> Date { date });
    let mixed_date = formatted(|formats| {
        typed!(|value: &Value, format: Option<&str>| -> Option<Date> {
            match *value {
                Value::Date(days) => Some(Date(days)),
                Value::DateTime(nanos) => split_datetime(nanos).0.try_into().ok().map(Date),
                _ => read_date(&formats, value.as_str()?, format),
            }
        })
    });
    registry.add(
        "date(x[, format])",
        "A date from a datetime, or from text in ISO 8601 or in `format`.",
        day.clone().overload(is_text, date_from_text()).overload(is_mixed, mixed_date),
    );
    let time_of_day = typed!(|time: Time, _format: Option<&str>| -> Time { time });
    let mixed_time = formatted(|formats| {
        typed!(|value: &Value, format: Option<&str>| -> Option<Time> {
            match *value {
                Value::Time(nanos) => Some(Time(nanos)),
                Value::DateTime(nanos) => Some(Time(split_datetime(nanos).1)),
                _ => read_time(&formats, value.as_str()?, format),
            }
        })
    });
    registry.add(
        "time(x[, format])",
        "A time from a datetime, or from text in ISO 8601 or in `format`. A zone in the text is dropped, not applied.",
        time_of_day.clone().overload(is_text, time_from_text()).overload(is_mixed, mixed_time),
    );
    let datetime = formatted(|formats| {
        let convert = move |row: &[Value]| {
            let format = if let Some(format) = row.get(1) { Some(format.as_str()?) } else { None };
            Some(Value::DateTime(match row[0] {
                Value::DateTime(nanos) => nanos,
                Value::Date(days) => checked_datetime(join_datetime(days.into(), 0))?,
                _ => read_datetime(&formats, row[0].as_str()?, format)?.0,
            }))
        };
        values(|types| datetime_from(&types[0]), convert)
    });
    registry.add(
        "datetime(x[, format])",
        "A datetime from a date, or from text in ISO 8601 or in `format`, read to the microsecond. A zone in the text \
         is dropped, not applied.",
        datetime.overload(is_text, datetime_from_text()),
    );
    registry.add("get_date_from_datetime(x)", "The day of a datetime.", day);
    registry.add("get_time_from_datetime(x)", "The time of day of a datetime.", time_of_day);
    registry.add(
        "datetime_from_date_time(d, t)",
        "That time on that date, to the microsecond.",
        typed!(|date: Date, time: Time| -> DateTime { DateTime(join_datetime(date.0.into(), time.0)) }),
    );
}

fn register_formats(registry: &mut Registry) {
    registry.add(
        "parse_date(s, format)",
        "Reads a date. In a format, `Y` is the year, `Q` the quarter, `M` the month (`MMM` by name), `D` the day \
         (`DDD` of the year) and `EEE` the weekday. `O` skips a word, a bar separates formats to try, and space and \
         `- : / . , T` stand for themselves.",
        date_from_text(),
    );
    registry.add(
        "parse_time(s, format)",
        "Reads a time. In a format, `h` is the hour, `m` the minute, `s` the second, `n` or `S` its fraction, `a` AM \
         or PM, and `z` a zone, which is dropped.",
        time_from_text(),
    );
    registry.add(
        "parse_datetime(s, format)",
        "Reads a datetime, with the letters of both of the above.",
        datetime_from_text(),
    );
    registry.add(
        "print_date(d, format)",
        "Writes a date. Repeating a letter sets the least number of digits; `MMMM` and `EEEE` are whole names.",
        formatted(|formats| {
            typed!(|date: Date, format: &str| -> Result<Option<String>> {
                formats.with(format, None, |it| it.print(date.0.into(), 0))
            })
        }),
    );
    registry.add(
        "print_time(t, format)",
        "Writes a time.",
        formatted(|formats| {
            typed!(|time: Time, format: &str| -> Result<Option<String>> {
                formats.with(format, None, |it| it.print(0, time.0))
            })
        }),
    );
    registry.add(
        "print_datetime(x, format)",
        "Writes a datetime.",
        formatted(|formats| {
            typed!(|datetime: DateTime, format: &str| -> Result<Option<String>> {
                let (days, time) = split_datetime(datetime.0);
                formats.with(format, None, |format| format.print(days, time))
            })
        }),
    );
}

fn register_clock(registry: &mut Registry) {
    let mut add = |kind: Kind, read: fn(i128) -> Value| {
        let aliases = if kind == Kind::DateTime { " current_timestamp now" } else { "" };
        let (signature, summary) =
            (format!("current_{kind}{aliases}()"), format!("The {kind} in UTC when the statement began."));
        let body = Body::prepared(
            move |_| Type::known(kind.clone()),
            move |call| {
                // Durations count milliseconds, so finer digits would be lost between `now - x` and `x + that`.
                let now = read(call.context.now - call.context.now.rem_euclid(NANOS_PER_MILLI.into()));
                Arc::new(move |batch| Column::from_values(batch.kind, [&now]))
            },
        );
        registry.add(&signature, &summary, body).volatility = |_| Volatility::Stable;
    };
    add(Kind::Date, |now| Value::Date(split_datetime(now).0 as i32));
    add(Kind::Time, |now| Value::Time(split_datetime(now).1));
    add(Kind::DateTime, Value::DateTime);
}

fn register_durations(registry: &mut Registry) {
    let mut add = |signature: &str, summary: &str, kind: Kind, convert: fn(&Value) -> Option<Value>| {
        registry.add(signature, summary, values(nullable(kind), move |row| convert(&row[0])));
    };
    add(
        "duration(x)",
        "A duration from one of another type, or from text such as `P1Y2M3DT4H`.",
        Kind::Duration,
        |value| {
            let (months, millis) = duration_parts(value).or_else(|| iso::duration(value.as_str()?))?;
            duration(months, millis)
        },
    );
    add(
        "year_month_duration get_year_month_duration(x)",
        "The months of a duration, or from text such as `P1Y2M`.",
        Kind::YearMonthDuration,
        |value| match *value {
            Value::Duration { months, .. } | Value::YearMonthDuration(months) => Some(Value::YearMonthDuration(months)),
            _ => iso::duration(value.as_str()?)
                .filter(|parts| parts.1 == 0)
                .map(|parts| Value::YearMonthDuration(parts.0)),
        },
    );
    add(
        "day_time_duration get_day_time_duration(x)",
        "A duration without its months, or from text such as `P3DT4H`.",
        Kind::DayTimeDuration,
        |value| match *value {
            Value::Duration { millis, .. } | Value::DayTimeDuration(millis) => Some(Value::DayTimeDuration(millis)),
            _ => {
                iso::duration(value.as_str()?).filter(|parts| parts.0 == 0).map(|parts| Value::DayTimeDuration(parts.1))
            }
        },
    );
    add("months_from_year_month_duration(d)", "Its length in months.", Kind::BigInt, |value| match *value {
        Value::YearMonthDuration(months) => Some(Value::BigInt(months.into())),
        _ => None,
    });
    add("ms_from_day_time_duration(d)", "Its length in milliseconds.", Kind::BigInt, |value| match *value {
        Value::DayTimeDuration(millis) => Some(Value::BigInt(millis)),
        _ => None,
    });
    add("duration_from_months(n)", "A duration of `n` months.", Kind::Duration, |value| {
        duration(whole(value)?.try_into().ok()?, 0)
    });
    add("duration_from_ms(n)", "A duration of `n` milliseconds.", Kind::Duration, |value| duration(0, whole(value)?));
    let on_calendar = |row: &[Value]| {
        let start = match row[0] {
            Value::DateTime(nanos) => nanos,
            Value::Date(days) => join_datetime(days.into(), 0),
            _ => return None,
        };
        duration_parts(&row[1])
            .map(|(months, millis)| calendar_duration(start, shift(start, months.into(), millis.into())?))
    };
    registry.add(
        "calendar_duration_from_datetime calendar_duration_from_date(x, d)",
        "`d` in the whole years, months and days that pass from `x` to `x + d`.",
        values(nullable(Kind::Duration), on_calendar),
    );
}

fn calendar_duration(from: i128, to: i128) -> Result<Option<Value>> {
    let (start, end, sign) = if from <= to { (from, to, 1) } else { (to, from, -1) };
    let month_number = |nanos| {
        let (year, month, _) = civil_from_days(split_datetime(nanos).0);
        year * 12 + i64::from(month)
    };
    let mut months = month_number(end) - month_number(start);
    if shift(start, months, 0)? > end {
        months -= 1;
    }
    let millis = ((end - shift(start, months, 0)?) / i128::from(NANOS_PER_MILLI)) as i64;
    Ok(duration((sign * months) as i32, sign * millis))
}
