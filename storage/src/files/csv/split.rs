//! Cuts delimited text into rows and cells.
//!
//! The `csv` crate would serve, but it cannot tell `""` from an empty cell, and takes an unclosed quote without a word.

use std::io::{BufRead, BufReader};

use quiver_model::{Error, Result};

use crate::files::text::{BLOCK_BYTES, Input, LONGEST_ROW, Splitter, not_unicode, read_error, too_long};

#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub quote: u8,
    /// Whether spaces after a delimiter belong to it.
    pub is_spaced: bool,
    /// How many lines lie above the table.
    pub skip: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    pub is_quoted: bool,
}

/// Whole rows, with their quoting undone.
#[derive(Default)]
pub(crate) struct Cells {
    text: String,
    /// Where each cell ends, and whether it was quoted.
    cells: Vec<(u32, bool)>,
    /// For each row, how many cells there are up to its end, and the line on which it begins.
    rows: Vec<(u32, usize)>,
    first_row: usize,
}

impl Cells {
    pub(super) fn rows(&self) -> usize {
        self.rows.len() - self.first_row
    }

    pub(super) fn skip_row(&mut self) {
        self.first_row += 1;
    }

    fn first_cell(&self, row: usize) -> usize {
        (self.first_row + row).checked_sub(1).map_or(0, |before| self.rows[before].0 as usize)
    }

    pub(super) fn width(&self, row: usize) -> usize {
        self.first_cell(row + 1) - self.first_cell(row)
    }

    pub(super) fn line(&self, row: usize) -> usize {
        self.rows[self.first_row + row].1
    }

    pub(super) fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let index = self.first_cell(row) + column;
        let (start, (end, is_quoted)) =
            (index.checked_sub(1).map_or(0, |before| self.cells[before].0), self.cells[index]);
        Cell { text: &self.text[start as usize..end as usize], is_quoted }
    }

    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = Cell<'_>> {
        (0..self.width(row)).map(move |column| self.cell(row, column))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    CellStart,
    Plain,
    Quoted,
    /// After a quote that closes the cell, unless another follows.
    AfterQuote,
}

pub(super) struct CsvSplitter {
    input: BufReader<Input>,
    dialect: Dialect,
    line: usize,
    previous: u8,
    /// The text of the row being read.
    row: Vec<u8>,
}

impl CsvSplitter {
    pub fn new(input: Input, dialect: Dialect) -> Self {
        Self { input: BufReader::with_capacity(64 << 10, input), dialect, line: 1, previous: 0, row: Vec::new() }
    }

    /// Adds the next line to `block`, with any that its quotes span, unless it is blank. Returns whether more may follow.
    pub fn read_row(&mut self, block: &mut Cells) -> Result<bool> {
        let (first_cell, line) = (block.cells.len(), self.line);
        let has_more = self.read_cells(block)?;
        if matches!(block.cells[first_cell..], [] | [(_, false)]) && self.row.trim_ascii().is_empty() {
            block.cells.truncate(first_cell);
            return Ok(has_more);
        }
        block.text.push_str(std::str::from_utf8(&self.row).map_err(|_| not_unicode(line))?);
        if block.cells[first_cell..].iter().any(|(end, _)| !block.text.is_char_boundary(*end as usize)) {
            return Err(not_unicode(line));
        }
        block.rows.push((block.cells.len() as u32, line));
        Ok(has_more)
    }

    fn read_cells(&mut self, block: &mut Cells) -> Result<bool> {
        let Dialect { delimiter, quote, is_spaced, skip } = self.dialect;
        let (mut state, line) = (State::CellStart, self.line);
        self.row.clear();
        loop {
            let buffer = self.input.fill_buf().map_err(read_error)?;
            let (mut used, mut is_whole, has_ended) = (0, false, buffer.is_empty());
            for &byte in if has_ended { b"\n" } else { buffer } {
                used += usize::from(!has_ended);
                is_whole = matches!(byte, b'\n' | b'\r') && state != State::Quoted;
                self.line += usize::from(byte == b'\r' || (byte == b'\n' && self.previous != b'\r'));
                self.previous = byte;
                state = match state {
                    _ if line <= skip => state,
                    State::Quoted if byte == quote => State::AfterQuote,
                    State::Quoted | State::AfterQuote if state == State::Quoted || byte == quote => {
                        self.row.push(byte);
                        State::Quoted
                    }
                    _ if is_whole || byte == delimiter => {
                        block.cells.push(((block.text.len() + self.row.len()) as u32, state == State::AfterQuote));
                        State::CellStart
                    }
                    State::CellStart if byte == quote => State::Quoted,
                    State::CellStart if byte == b' ' && is_spaced => state,
                    State::AfterQuote if byte == b' ' => state,
                    State::AfterQuote => return Err(bad_quote(self.line, "text follows a closing quote")),
                    _ => {
                        self.row.push(byte);
                        State::Plain
                    }
                };
                if is_whole {
                    break;
                }
            }
            self.input.consume(used);
            match (is_whole, has_ended) {
                (true, _) => return Ok(!has_ended),
                (false, true) => return Err(bad_quote(line, "a quote is never closed")),
                _ if self.row.len() + block.cells.len() > LONGEST_ROW => return Err(too_long(line)),
                _ => {}
            }
        }
    }
}

impl Splitter for CsvSplitter {
    type Block = Cells;

    fn next_block(&mut self) -> Result<Option<Cells>> {
        let mut block = Cells::default();
        while block.text.len() + block.cells.len() < BLOCK_BYTES && self.read_row(&mut block)? {}
        Ok((block.rows() > 0).then_some(block))
    }
}

fn bad_quote(line: usize, problem: &str) -> Error {
    Error::invalid(format!(
        "line {line}: {problem}; if quotes are plain text here, set the option `quote` to another character"
    ))
}
