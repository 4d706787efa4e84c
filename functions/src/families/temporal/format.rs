//! Reading and writing dates and times by a format such as `YYYY-MM-DD hh:mm`.

use std::fmt::Write;

use chrono::{Month, Weekday};
use itertools::Itertools;
use quiver_model::Result;
use quiver_model::iso::{Scanner, time_of_day};
use quiver_model::temporal::{NANOS_PER_SECOND, civil_from_days, days_from_civil};

use crate::calendar::{day_of_year, days_since_sunday};

const WEEKDAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// A letter or a literal character, and how often it is repeated.
type Token = (usize, char);

/// The alternatives of a format. One that is not valid has none, so that it gives NULL.
pub struct Format(Vec<Vec<Token>>);

impl Format {
    pub fn compile(format: &str, _options: Option<&str>) -> Result<Self> {
        let alternatives = format.split('|').map(|format| format.chars().dedup_with_count().collect());
        let is_valid = format.chars().all(|character| "YQMDEhmsnSazO|T -:/.,".contains(character));
        Ok(Self(if is_valid { alternatives.collect() } else { Vec::new() }))
    }

    /// Days since 1970-01-01, and nanoseconds since midnight.
    pub fn parse(&self, text: &str) -> Option<(i64, i64)> {
        self.0.iter().find_map(|tokens| parse(tokens, text))
    }

    pub fn print(&self, days: i64, time: i64) -> Option<String> {
        let [tokens] = self.0.as_slice() else { return None };
        let (year, month, day) = civil_from_days(days);
        let (seconds, weekday) = (time / NANOS_PER_SECOND, WEEKDAYS[days_since_sunday(days) as usize]);
        let mut text = String::new();
        for &(count, letter) in tokens {
            let number = match letter {
                'Y' => year,
                'Q' => (month + 2) as i64 / 3,
                'M' if count < 3 => month.into(),
                'D' if count < 3 => day.into(),
                'D' => day_of_year(days),
                'h' if tokens.iter().any(|(_, letter)| *letter == 'a') => (seconds / 3600 + 11) % 12 + 1,
                'h' => seconds / 3600,
                'm' => seconds / 60 % 60,
                's' => seconds % 60,
                _ => {
                    let name = |name: &'static str| if count <= 3 { &name[..3] } else { name };
                    match letter {
                        'M' => text += &name(Month::try_from(month as u8).ok()?.name()).to_uppercase(),
                        'E' => text += name(weekday),
                        'a' => text += if seconds < 12 * 3600 { "AM" } else { "PM" },
                        'n' | 'S' => text += &fraction_text(time % NANOS_PER_SECOND, count),
                        'z' | 'O' => return None,
                        literal => text.extend(std::iter::repeat_n(literal, count)),
                    }
                    continue;
                }
            };
            let digits = number.unsigned_abs().to_string();
            let (sign, zeros) = (if number < 0 { "-" } else { "" }, "0".repeat(count.saturating_sub(digits.len())));
            write!(text, "{sign}{zeros}{digits}").ok()?;
        }
        Some(text)
    }
}

/// As many digits as it takes, and `least` at the least. No fraction at all is written as milliseconds.
fn fraction_text(nanos: i64, least: usize) -> String {
    let digits = format!("{nanos:09}");
    let digits = if nanos == 0 { "000" } else { digits.trim_end_matches('0') };
    digits.to_owned() + &"0".repeat(least.saturating_sub(digits.len()))
}

fn parse(tokens: &[Token], text: &str) -> Option<(i64, i64)> {
    let mut scanner = Scanner(text);
    let (mut year, mut month, mut day, mut yearly_day) = (1970, 1, 1, None);
    let (mut hour, mut minute, mut second, mut nanos, mut is_afternoon) = (0, 0, 0, 0, None);
    for (index, &(count, letter)) in tokens.iter().enumerate() {
        // If the next number follows at once, this one has as many digits as letters, or its usual width if that is more.
        let is_abutted =
            tokens.get(index + 1).is_some_and(|&(count, next)| "YQDhmsnS".contains(next) || next == 'M' && count < 3);
        let most = if is_abutted { count.clamp(usual_width(letter, count), 9) } else { 9 };
        let mut word = || scanner.run(usize::MAX, u8::is_ascii_alphabetic);
        match letter {
            'M' if count >= 3 => month = word()?.parse::<Month>().ok()?.number_from_month().into(),
            'E' => _ = word()?.parse::<Weekday>().ok()?,
            'a' => is_afternoon = Some(is_pm(word()?)?),
            'Y' => year = if scanner.eat('-') { -1 } else { 1 } * scanner.number(1, most)?,
            'Q' => month = scanner.number(1, most).filter(|quarter| (1..=4).contains(quarter))? * 3 - 2,
            'M' => month = scanner.number(1, most)?,
            'D' if count >= 3 => yearly_day = Some(scanner.number(1, most)?),
            'D' => day = scanner.number(1, most)?,
            'h' => hour = scanner.number(1, most)?,
            'm' => minute = scanner.number(1, most)?,
            's' => second = scanner.number(1, most)?,
            'n' | 'S' => nanos = scanner.fraction()?,
            'z' => _ = scanner.run(usize::MAX, |byte| byte.is_ascii_alphanumeric() || b"+-:/_".contains(byte))?,
            'O' => _ = scanner.run(usize::MAX, u8::is_ascii_alphanumeric)?,
            literal => (0..count).all(|_| scanner.eat(literal)).then_some(())?,
        }
    }
    if let Some(is_afternoon) = is_afternoon {
        hour = (hour <= 12).then_some(hour % 12 + 12 * i64::from(is_afternoon))?;
    }
    let days = match yearly_day {
        Some(day) => Some(days_from_civil(year, 1, 1)? + day - 1).filter(|days| civil_from_days(*days).0 == year)?,
        None => days_from_civil(year, month as u32, day as u32)?,
    };
    scanner.finish((days, time_of_day(hour, minute, second, nanos)?))
}

fn usual_width(letter: char, count: usize) -> usize {
    match letter {
        'Y' if count == 1 => 4,
        'Q' => 1,
        _ => 2,
    }
}

fn is_pm(word: &str) -> Option<bool> {
    ["am", "pm"].iter().position(|half| half.eq_ignore_ascii_case(word)).map(|half| half == 1)
}
