//! The numbers that `serde_json` cannot give: integers beyond 64 bits, and the `NaN` and `Infinity` that Python writes.
//!
//! The parser rounds such an integer to a huge double. Huge doubles are rare, so only then is the text looked at.

use std::cell::Cell;
use std::ops::Range;

use crate::{Decimal, Value};

/// No double below this can have come from an integer beyond 64 bits.
const HUGE: f64 = (1u64 << 63) as f64;

/// Follows a parser through one text. It must be shown every double that the parser finds, in order.
pub struct Numbers<'a> {
    rest: Cell<&'a str>,
}

impl<'a> Numbers<'a> {
    pub fn of(text: &'a str) -> Self {
        Self { rest: Cell::new(text) }
    }

    /// `text` with a huge double standing in for each `NaN` and `Infinity`, if it has any. Parse that, and follow `text`.
    pub fn with_stand_ins(text: &str) -> Option<String> {
        let (mut changed, mut copied) = (String::new(), 0);
        for word in words(text).filter(|word| non_finite(&text[word.clone()]).is_some()) {
            changed.extend([&text[copied..word.start], "1e99"]);
            copied = word.end;
        }
        (copied > 0).then(|| changed + &text[copied..])
    }

    /// What the text really says where the parser found `double`.
    #[inline]
    pub fn exact(&self, double: f64) -> Result<Value, String> {
        if double.abs() < HUGE { Ok(Value::Double(double)) } else { self.next_huge(double) }
    }

    #[cold]
    fn next_huge(&self, double: f64) -> Result<Value, String> {
        let text = self.rest.get();
        let is_huge = |word: &str| {
            let is_integer = word.parse::<i64>().is_ok() || word.parse::<u64>().is_ok();
            !is_integer && word.parse::<f64>().is_ok_and(|double| double.abs() >= HUGE || double.is_nan())
        };
        let Some(place) = words(text).find(|word| is_huge(&text[word.clone()])) else {
            return Ok(Value::Double(double));
        };
        self.rest.set(&text[place.end..]);
        let word = &text[place];
        let digits = word.strip_prefix('-').unwrap_or(word);
        if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(Value::Double(non_finite(word).unwrap_or(double)));
        }
        match word.parse() {
            Ok(units) if digits.len() <= Decimal::MAX_DIGITS.into() => Ok(Value::Decimal(Decimal { units, scale: 0 })),
            _ => Err(format!(
                "an integer has {} digits, and only {} can be kept; write it as a string, or with an exponent",
                digits.len(),
                Decimal::MAX_DIGITS
            )),
        }
    }
}

fn non_finite(word: &str) -> Option<f64> {
    match word {
        "NaN" => Some(f64::NAN),
        "Infinity" => Some(f64::INFINITY),
        "-Infinity" => Some(f64::NEG_INFINITY),
        _ => None,
    }
}

/// The places of the numbers and bare words outside strings.
fn words(text: &str) -> impl Iterator<Item = Range<usize>> {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+' | b'.');
    let (bytes, mut next, mut is_in_string) = (text.as_bytes(), 0, false);
    std::iter::from_fn(move || {
        loop {
            match bytes.get(next)? {
                b'"' => is_in_string = !is_in_string,
                b'\\' if is_in_string => next += 1,
                byte if !is_in_string && is_in_word(byte) => break,
                _ => {}
            }
            next += 1;
        }
        let start = next;
        next += bytes[start..].iter().take_while(|byte| is_in_word(byte)).count();
        Some(start..next)
    })
}
