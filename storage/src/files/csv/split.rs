//! Cuts delimited text into rows and cells.
//!
//! The `csv` crate would serve, but it cannot tell `""` from an empty cell, and takes an unclosed quote without a word.

use std::io::{BufRead, BufReader};

use quiver_model::{Error, Result};

use crate::files::text::{BLOCK_BYTES, Input, LONGEST_ROW, Splitter, read_error, too_long};

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    pub is_quoted: bool,
}

/// Whole rows, with their quoting undone.
pub(crate) struct Cells {
    text: String,
    /// Where each cell ends, and whether it was quoted.
    cells: Vec<(u32, bool)>,
    /// How many cells there are up to the end of each row.
    row_ends: Vec<u32>,
    first_row: usize,
}

impl Cells {
    pub(super) fn rows(&self) -> usize {
        self.row_ends.len() - self.first_row
    }

    pub(super) fn skip_row(&mut self) {
        self.first_row += 1;
    }

    fn first_cell(&self, row: usize) -> usize {
        (self.first_row + row).checked_sub(1).map_or(0, |before| self.row_ends[before] as usize)
    }

    pub(super) fn width(&self, row: usize) -> usize {
        self.first_cell(row + 1) - self.first_cell(row)
    }

    pub(super) fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let index = self.first_cell(row) + column;
        let (start, (end, is_quoted)) =
            (index.checked_sub(1).map_or(0, |before| self.cells[before].0), self.cells[index]);
        Cell { text: &self.text[start as usize..end as usize], is_quoted }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    RowStart,
    CellStart,
    Plain,
    Quoted,
    /// After a quote that closes the cell, unless another follows.
    AfterQuote,
}

pub(super) struct CsvSplitter {
    input: BufReader<Input>,
    delimiter: u8,
    quote: u8,
    line: usize,
}

impl CsvSplitter {
    pub fn new(input: Input, delimiter: u8, quote: u8) -> Self {
        Self { input: BufReader::with_capacity(64 << 10, input), delimiter, quote, line: 1 }
    }
}

impl Splitter for CsvSplitter {
    type Block = Cells;

    fn next_block(&mut self) -> Result<Option<Cells>> {
        let (mut text, mut cells, mut row_ends) = (Vec::new(), Vec::new(), Vec::new());
        let (mut state, mut row_line, mut row_start) = (State::RowStart, self.line, 0);
        let mut has_ended = false;
        while !has_ended && (state != State::RowStart || text.len() + cells.len() < BLOCK_BYTES) {
            let buffer = self.input.fill_buf().map_err(read_error)?;
            has_ended = buffer.is_empty();
            let is_full = text.len() + cells.len() >= BLOCK_BYTES;
            let mut used = 0;
            for &byte in if has_ended { b"\n" } else { buffer } {
                if state == State::RowStart {
                    if is_full {
                        break;
                    }
                    (row_line, row_start) = (self.line, text.len());
                }
                used += usize::from(!has_ended);
                self.line += usize::from(byte == b'\n');
                let is_line_end = matches!(byte, b'\n' | b'\r');
                state = match state {
                    State::Quoted if byte == self.quote => State::AfterQuote,
                    State::Quoted | State::AfterQuote if state == State::Quoted || byte == self.quote => {
                        text.push(byte);
                        State::Quoted
                    }
                    State::RowStart if is_line_end => State::RowStart,
                    _ if is_line_end || byte == self.delimiter => {
                        cells.push((text.len() as u32, state == State::AfterQuote));
                        if is_line_end {
                            if std::str::from_utf8(&text[row_start..]).is_err() {
                                return Err(not_unicode(row_line));
                            }
                            row_ends.push(cells.len() as u32);
                        }
                        if is_line_end { State::RowStart } else { State::CellStart }
                    }
                    State::RowStart | State::CellStart if byte == self.quote => State::Quoted,
                    State::AfterQuote => return Err(bad_quote(self.line, "text follows a closing quote")),
                    _ => {
                        text.push(byte);
                        State::Plain
                    }
                };
            }
            self.input.consume(used);
            if text.len() + cells.len() > LONGEST_ROW {
                return Err(too_long(row_line));
            }
        }
        if state == State::Quoted {
            return Err(bad_quote(row_line, "a quote is never closed"));
        }
        let text = String::from_utf8(text).map_err(|_| not_unicode(row_line))?;
        if cells.iter().any(|(end, _)| !text.is_char_boundary(*end as usize)) {
            return Err(not_unicode(row_line));
        }
        Ok((!row_ends.is_empty()).then_some(Cells { text, cells, row_ends, first_row: 0 }))
    }
}

fn not_unicode(line: usize) -> Error {
    Error::invalid(format!("line {line}: the text is not valid UTF-8"))
}

fn bad_quote(line: usize, problem: &str) -> Error {
    Error::invalid(format!(
        "line {line}: {problem}; if quotes are plain text here, set the option `quote` to another character"
    ))
}
