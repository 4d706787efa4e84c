//! Standard SQL's `CAST`, `EXTRACT` and typed literals, each of which becomes a call of a built-in function.

use super::Parser;
use super::call::builtin_call;
use crate::SyntaxError;
use crate::ast::{Expr, ExprKind, Literal};
use crate::error::Result;
use crate::lexer::TokenKind;

/// Each constructor with the other names of its type.
const CAST_TYPES: &[(&str, &[&str])] = &[
    ("boolean", &["bool"]),
    ("tinyint", &["int8"]),
    ("smallint", &["int16"]),
    ("integer", &["int32"]),
    ("bigint", &["int64", "int"]),
    ("float", &["real"]),
    ("double", &[]),
    ("decimal", &["numeric", "dec"]),
    ("string", &["varchar", "text", "char", "character"]),
    ("binary", &["varbinary", "blob", "bytea"]),
    ("uuid", &[]),
    ("date", &[]),
    ("time", &[]),
    ("datetime", &["timestamp"]),
    ("duration", &["interval"]),
    ("year_month_duration", &[]),
    ("day_time_duration", &[]),
];

const EXTRACT_PARTS: &[(&str, &str)] = &[
    ("YEAR", "get_year"),
    ("QUARTER", "quarter_of_year"),
    ("MONTH", "get_month"),
    ("DAY", "get_day"),
    ("DOY", "day_of_year"),
    ("HOUR", "get_hour"),
    ("MINUTE", "get_minute"),
    ("SECOND", "get_second"),
    ("MILLISECOND", "get_millisecond"),
];

/// The parts that only `date_part` knows.
const OTHER_PARTS: &[(&str, &str)] = &[("WEEK", "week"), ("DOW", "dow"), ("ISODOW", "isodow"), ("EPOCH", "epoch")];

const LITERAL_TYPES: &[(&str, &str)] =
    &[("DATE", "date"), ("TIME", "time"), ("DATETIME", "datetime"), ("TIMESTAMP", "datetime")];

/// Each unit with what ISO 8601 writes before and after its amount.
const INTERVAL_UNITS: &[(&str, (&str, char))] = &[
    ("YEAR", ("P", 'Y')),
    ("MONTH", ("P", 'M')),
    ("WEEK", ("P", 'W')),
    ("DAY", ("P", 'D')),
    ("HOUR", ("PT", 'H')),
    ("MINUTE", ("PT", 'M')),
    ("SECOND", ("PT", 'S')),
];

impl Parser<'_> {
    /// Takes nothing where the first word is only a name.
    pub(super) fn sql_form(&mut self) -> Result<Option<ExprKind>> {
        let span = self.peek().span;
        let (function, arguments) = if self.eat_all(&["CAST", "("]) {
            self.cast()?
        } else if self.is_word(2) && self.is(3, "FROM") && self.eat_all(&["EXTRACT", "("]) {
            self.extract()?
        } else if (self.is_string(1) || self.ahead(1).kind == TokenKind::Integer) && self.eat("INTERVAL") {
            ("duration", vec![self.interval()?])
        } else if self.is_string(1)
            && let Some(constructor) = self.eat_choice(LITERAL_TYPES)
        {
            (constructor, vec![self.temporal_text(constructor)?])
        } else {
            return Ok(None);
        };
        Ok(Some(builtin_call(function, span, arguments)))
    }

    fn cast(&mut self) -> Result<(&'static str, Vec<Expr>)> {
        let mut arguments = vec![self.expr()?];
        self.expect("AS")?;
        let is_sql_float = self.is_sql() && self.at("FLOAT");
        let found = CAST_TYPES.iter().find(|(constructor, aliases)| self.eat(constructor) || self.eat_any(aliases));
        let Some(&(constructor, _)) = found else {
            return Err(self.expected("a type to cast to, such as `bigint`, `double`, `string` or `date`"));
        };
        match constructor {
            "double" => _ = self.eat("PRECISION"),
            "decimal" => arguments.extend(self.optional_bracketed_list(Self::expr)?),
            "string" | "time" | "datetime" => {
                self.eat("VARYING");
                // None of these has a declared length.
                self.optional_bracketed_list(Self::count::<u64>)?;
                self.eat_all(&["WITHOUT", "TIME", "ZONE"]);
            }
            _ => {}
        }
        self.expect(")")?;
        Ok((if is_sql_float { "double" } else { constructor }, arguments))
    }

    fn extract(&mut self) -> Result<(&'static str, Vec<Expr>)> {
        let (start, is_other) = (self.start(), OTHER_PARTS.iter().any(|(part, _)| self.at(part)));
        let found = self.expect_choice(&[EXTRACT_PARTS, OTHER_PARTS].concat())?;
        let part = is_other.then(|| self.finish(start, ExprKind::Literal(Literal::String(found.to_owned()))));
        self.expect("FROM")?;
        let arguments = part.into_iter().chain([self.expr()?]).collect();
        self.expect(")")?;
        Ok((if is_other { "date_part" } else { found }, arguments))
    }

    fn temporal_text(&mut self, constructor: &str) -> Result<Expr> {
        let start = self.start();
        let mut text = self.string()?;
        // SQL puts a space where ISO 8601 has a `T`, and lets midnight go unsaid.
        if constructor == "datetime" && !text.contains('T') {
            text = match text.trim().split_once(' ') {
                Some((date, time)) => format!("{date}T{time}"),
                None if text.contains('-') => format!("{}T00:00:00", text.trim()),
                None => text,
            };
        }
        Ok(self.finish(start, ExprKind::Literal(Literal::String(text))))
    }

    fn interval(&mut self) -> Result<Expr> {
        let span = self.peek().span;
        let text = if self.is_string(0) { self.string()? } else { self.count::<u64>()?.to_string() };
        // The unit may also be inside the quotes, as in '3 days'.
        let inner_unit = text.trim().split_once(' ').and_then(|(amount, word)| {
            let word = word.trim_start().trim_end_matches(['s', 'S']);
            INTERVAL_UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, unit)| (amount, *unit))
        });
        let (written, (prefix, unit)) = match inner_unit {
            Some(found) => found,
            None => (text.as_str(), self.expect_choice(INTERVAL_UNITS)?),
        };
        let (sign, amount) = match written.strip_prefix('-') {
            Some(amount) => ("-", amount),
            None => ("", written.strip_prefix('+').unwrap_or(written)),
        };
        let most_parts = if unit == 'S' { 2 } else { 1 };
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if !amount.splitn(most_parts, '.').all(is_digits) {
            return Err(SyntaxError::new(
                "an interval is a whole number of its unit; only seconds take a fraction",
                span,
            ));
        }
        Ok(self.finish(span.start, ExprKind::Literal(Literal::String(format!("{sign}{prefix}{amount}{unit}")))))
    }
}
