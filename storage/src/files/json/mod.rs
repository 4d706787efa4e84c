//! JSON as lines, as one array, or as values one after another.
//!
//! The text is cut into blocks of whole values. Each is parsed straight into columns, whose types come from every value
//! in it.

mod builder;
mod split;
mod visit;

use builder::Builder;
use quiver_model::json::Numbers;
use quiver_model::{Column, Error};
use serde::de::DeserializeSeed;
pub(super) use split::{Block, JsonSplitter};
use visit::{Items, Row};

use super::text::{count_lines, not_unicode};
use crate::errors::{RowError, excerpt};

pub(super) fn parse(block: Block) -> Result<Column, RowError> {
    let Block { mut text, is_array, lines_before } = block;
    let length = text.len();
    if !is_array {
        // The parser reports a clean end and a value that is cut short alike, unless a whole value comes last.
        text.extend_from_slice(b"\nnull");
    }
    let text = String::from_utf8(text).map_err(|error| {
        not_unicode(lines_before + count_lines(&error.as_bytes()[..error.utf8_error().valid_up_to()]) + 1)
    })?;
    let parsed = read(&text, &text, is_array);
    match parsed.or_else(|failure| read(&Numbers::with_stand_ins(&text).ok_or(failure)?, &text, is_array)) {
        Ok(builder) => Ok(builder.finish()?.1),
        Err(failure) => Err(failure.explain(&text[..length], lines_before)),
    }
}

/// `parsed` is `text`, or that with stand-ins for some numbers.
fn read(parsed: &str, text: &str, is_array: bool) -> Result<Builder, Failure> {
    let (mut parser, numbers) = (serde_json::Deserializer::from_str(parsed), Numbers::of(text));
    let (mut builder, mut row) = (Builder::new(0), 0);
    let error = if is_array {
        let items = Items { rows: Row(&mut builder, &numbers), count: &mut row };
        match items.deserialize(&mut parser).and_then(|()| parser.end()) {
            Ok(()) => return Ok(builder),
            Err(error) => error,
        }
    } else {
        loop {
            match Row(&mut builder, &numbers).deserialize(&mut parser) {
                Ok(()) => row += 1,
                Err(error) if error.is_eof() && builder.rows() == row => {
                    builder.drop_last_null();
                    return Ok(builder);
                }
                Err(error) => break error,
            }
        }
    };
    Err(Failure { error, row, field: builder.failed_path() })
}

struct Failure {
    error: serde_json::Error,
    row: usize,
    field: Option<String>,
}

impl Failure {
    fn explain(self, text: &str, lines_before: usize) -> RowError {
        let Self { error, row, field } = self;
        let (message, last_line) = (error.to_string(), count_lines(text.as_bytes()) + 1);
        let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
        let rest = &line[line.floor_char_boundary(error.column().saturating_sub(1))..];
        let cause = match message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause) {
            _ if error.is_eof() || error.line() > last_line => "the text ends in the middle of a value".to_owned(),
            "recursion limit exceeded" => "it is nested more than 127 levels deep".to_owned(),
            cause if error.is_data() || rest.trim().is_empty() => cause.to_owned(),
            _ if rest.starts_with("//") || rest.starts_with("/*") => "JSON has no comments".to_owned(),
            _ if rest.starts_with('\'') => "a string takes double quotes".to_owned(),
            cause => format!("{cause}, at {}", excerpt(&rest[..rest.floor_char_boundary(20)].trim_end().into())),
        };
        let line = lines_before + error.line().min(last_line);
        let field = field.map(|path| format!("field `{path}`: ")).unwrap_or_default();
        RowError::new(row, Error::invalid(format!("{field}invalid JSON on line {line}: {cause}")))
    }
}
