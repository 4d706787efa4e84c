//! JSON as lines, as one array, or as values one after another.
//!
//! The text is cut into blocks of whole values. Each is parsed straight into columns, whose types come from every value
//! in it.

mod builder;
mod split;
mod visit;

use builder::Builder;
use quiver_model::{Column, Error};
use serde::de::DeserializeSeed;
pub(super) use split::{Block, JsonSplitter};
use visit::Items;

use super::text::count_lines;
use crate::errors::RowError;

pub(super) fn parse(block: Block) -> Result<Column, RowError> {
    let Block { mut text, is_array, lines_before } = block;
    let last_line = count_lines(&text) + 1;
    if !is_array {
        // The parser reports a clean end and a value that is cut short alike, unless a whole value comes last.
        text.extend_from_slice(b"\nnull");
    }
    let text = String::from_utf8(text).map_err(|error| {
        let line = lines_before + count_lines(&error.as_bytes()[..error.utf8_error().valid_up_to()]) + 1;
        Error::invalid(format!("line {line}: the text is not valid UTF-8"))
    })?;
    let mut parser = serde_json::Deserializer::from_str(&text);
    let (mut builder, mut whole_rows) = (Builder::new(0), 0);
    let error = if is_array {
        let items = Items { builder: &mut builder, count: &mut whole_rows };
        match items.deserialize(&mut parser).and_then(|()| parser.end()) {
            Ok(()) => return Ok(builder.finish()?.1),
            Err(error) => error,
        }
    } else {
        loop {
            match (&mut builder).deserialize(&mut parser) {
                Ok(()) => whole_rows += 1,
                Err(error) if error.is_eof() && builder.rows() == whole_rows => {
                    builder.drop_last_null();
                    return Ok(builder.finish()?.1);
                }
                Err(error) => break error,
            }
        }
    };
    let message = error.to_string();
    let cause = match message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause) {
        _ if error.is_eof() || error.line() > last_line => "the text ends in the middle of a value",
        "recursion limit exceeded" => "it is nested more than 127 levels deep",
        cause => cause,
    };
    let line = lines_before + error.line().min(last_line);
    let field = builder.failed_path().map(|path| format!("field `{path}`: ")).unwrap_or_default();
    Err(RowError::new(whole_rows, Error::invalid(format!("{field}invalid JSON on line {line}: {cause}"))))
}
