//! Reading ISO 8601 text, with or without separators. A zone is checked and dropped.

use crate::temporal::{
    MILLIS_PER_DAY, NANOS_PER_MILLI, NANOS_PER_SECOND, checked_datetime, days_from_civil, join_datetime,
};

/// The part of a text that is still to be read.
pub struct Scanner<'a>(pub &'a str);

impl<'a> Scanner<'a> {
    pub fn eat(&mut self, wanted: char) -> bool {
        self.0.strip_prefix(wanted).map(|rest| self.0 = rest).is_some()
    }

    /// Takes up to `most` ASCII characters that pass `test`, and at least one.
    pub fn run(&mut self, most: usize, test: impl Fn(&u8) -> bool) -> Option<&'a str> {
        let length = self.0.bytes().take(most).take_while(|byte| byte.is_ascii() && test(byte)).count();
        let (run, rest) = self.0.split_at(length);
        self.0 = rest;
        (length > 0).then_some(run)
    }

    pub fn number(&mut self, least_digits: usize, most_digits: usize) -> Option<i64> {
        self.run(most_digits, u8::is_ascii_digit).filter(|digits| digits.len() >= least_digits)?.parse().ok()
    }

    /// The digits after a point, as nanoseconds.
    pub fn fraction(&mut self) -> Option<i64> {
        let digits = self.run(usize::MAX, u8::is_ascii_digit)?.bytes().chain(std::iter::repeat(b'0'));
        Some(digits.take(9).fold(0, |nanos, digit| nanos * 10 + i64::from(digit - b'0')))
    }

    /// `Z`, `+08`, `+0800` or `+08:00`, as minutes ahead of UTC.
    pub fn offset(&mut self) -> Option<i64> {
        if self.eat('Z') {
            return Some(0);
        }
        let sign = if self.eat('-') { -1 } else { self.eat('+').then_some(1)? };
        let hours = self.number(2, 2)?;
        let minutes = if self.eat(':') || !self.0.is_empty() { self.number(2, 2)? } else { 0 };
        (hours < 24 && minutes < 60).then_some(sign * (hours * 60 + minutes))
    }

    /// `result`, if nothing is left over.
    pub fn finish<T>(&self, result: T) -> Option<T> {
        self.0.is_empty().then_some(result)
    }

    fn date(&mut self) -> Option<i64> {
        let sign = if self.eat('-') { -1 } else { 1 };
        let digits = self.0.bytes().take_while(u8::is_ascii_digit).count();
        let year = self.number(4, if digits >= 8 { 4 } else { digits })?;
        let is_separated = self.eat('-');
        let month = self.number(2, 2).filter(|_| self.eat('-') == is_separated)?;
        days_from_civil(sign * year, month as u32, self.number(2, 2)? as u32)
    }

    fn time(&mut self) -> Option<i64> {
        let hour = self.number(2, 2)?;
        let is_separated = self.eat(':');
        let minute = self.number(2, 2)?;
        let second = if !is_separated || self.eat(':') { self.number(2, 2)? } else { 0 };
        let nanos = if self.eat('.') {
            self.fraction()?
        } else if is_separated {
            0
        } else {
            self.fraction().unwrap_or(0)
        };
        self.drop_zone()?;
        time_of_day(hour, minute, second, nanos)
    }

    fn drop_zone(&mut self) -> Option<()> {
        if self.0.is_empty() { Some(()) } else { self.offset().map(drop) }
    }
}

pub fn time_of_day(hour: i64, minute: i64, second: i64, nanos: i64) -> Option<i64> {
    (hour < 24 && minute < 60 && second < 60).then(|| ((hour * 60 + minute) * 60 + second) * NANOS_PER_SECOND + nanos)
}

pub fn date(text: &str) -> Option<i32> {
    let mut scanner = Scanner(text.trim());
    let days = scanner.date()?;
    scanner.drop_zone()?;
    scanner.finish(days.try_into().ok()?)
}

pub fn time(text: &str) -> Option<i64> {
    let mut scanner = Scanner(text.trim());
    let nanos = scanner.time()?;
    scanner.finish(nanos)
}

/// As in standard SQL, a space may stand for the `T`, and a date alone means its midnight.
pub fn datetime(text: &str) -> Option<i128> {
    let mut scanner = Scanner(text.trim());
    let days = scanner.date()?;
    let time = if scanner.eat('T') || scanner.eat(' ') { scanner.time()? } else { 0 };
    scanner.finish(checked_datetime(join_datetime(days, time))?)
}

/// Minutes ahead of UTC.
pub fn offset(text: &str) -> Option<i64> {
    let mut scanner = Scanner(text);
    let minutes = scanner.offset()?;
    scanner.finish(minutes)
}

/// Months and milliseconds.
pub fn duration(text: &str) -> Option<(i32, i64)> {
    const UNITS: [(char, i128, i128); 7] = [
        ('Y', 12, 0),
        ('M', 1, 0),
        ('W', 0, 7 * MILLIS_PER_DAY as i128),
        ('D', 0, MILLIS_PER_DAY as i128),
        ('H', 0, 3_600_000),
        ('M', 0, 60_000),
        ('S', 0, 1000),
    ];
    const FIRST_TIME_UNIT: usize = 4;
    let mut scanner = Scanner(text.trim());
    let sign = if scanner.eat('-') { -1 } else { 1 };
    scanner.eat('P').then_some(())?;
    let (mut months, mut millis, mut next_unit) = (0, 0, 0);
    loop {
        if next_unit <= FIRST_TIME_UNIT && scanner.eat('T') {
            next_unit = FIRST_TIME_UNIT;
        }
        let count = i128::from(scanner.number(1, 18)?);
        if scanner.eat('.') {
            millis += i128::from(scanner.fraction().filter(|_| scanner.0 == "S")? / NANOS_PER_MILLI);
        }
        let unit = (next_unit..UNITS.len()).find(|unit| scanner.eat(UNITS[*unit].0))?;
        (months, millis, next_unit) = (months + count * UNITS[unit].1, millis + count * UNITS[unit].2, unit + 1);
        if scanner.0.is_empty() {
            // A duration column counts its days in 32 bits.
            i32::try_from(millis / i128::from(MILLIS_PER_DAY)).ok()?;
            return Some(((sign * months).try_into().ok()?, (sign * millis).try_into().ok()?));
        }
    }
}
