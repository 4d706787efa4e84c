//! Works out from a file's first rows what its options leave unsaid. Where two readings fit, it asks for the option.

use std::io::Cursor;

use quiver_model::{Error, Result};

use super::infer::Guess;
use super::places_by_name;
use super::split::{Cells, CsvSplitter, Dialect};
use crate::catalog::DeclaredField;
use crate::files::{FileOptions, Format};

pub(super) const SAMPLE_BYTES: usize = 64 << 10;
const SAMPLE_ROWS: usize = 100;
const MOST_TITLE_ROWS: usize = 20;
const DELIMITERS: [u8; 4] = *b",;\t|";

pub(super) fn dialect(
    start: &[u8],
    format: Format,
    options: &FileOptions,
    declared: &[DeclaredField],
) -> Result<Dialect> {
    // Excel's way to name the delimiter.
    let named = match start {
        [b's', b'e', b'p', b'=', delimiter @ (b'\t' | b' '..=b'~'), b'\r' | b'\n', ..] => Some(*delimiter),
        _ => None,
    };
    let skip = options.skip.map_or(usize::from(named.is_some()), |skip| skip as usize);
    let sample = |delimiter| {
        Sample::of(start, Dialect { delimiter, quote: options.quote.unwrap_or(b'"'), is_spaced: false, skip })
    };
    let sample = match options.delimiter.or(named).or((format == Format::Tsv).then_some(b'\t')) {
        Some(delimiter) => sample(delimiter),
        None => {
            let samples = DELIMITERS.map(sample);
            let chosen = if declared.is_empty() { most_regular(&samples)? } else { fitting(&samples, declared) };
            sample(chosen.unwrap_or(&samples[0]).dialect.delimiter)
        }
    };
    let has_header = declared.is_empty() && options.header != Some(false);
    let title = if has_header && options.skip.is_none() { sample.title_lines()? } else { None };
    let dialect = Dialect { skip: title.unwrap_or(skip), ..sample.dialect };
    Ok(Dialect { is_spaced: has_header && Sample::of(start, dialect).is_spaced(), ..dialect })
}

fn most_regular(samples: &[Sample]) -> Result<Option<&Sample>> {
    let mut regular = samples.iter().filter(|sample| sample.width > 1 && sample.begins_regularly());
    let first = regular.next();
    if let (Some(first), Some(second)) = (first, regular.next()) {
        let [first, second] = [first, second].map(|sample| sample.dialect.delimiter.escape_ascii());
        return Err(Error::invalid(format!(
            "its fields could be separated by `{first}` or by `{second}`; set the option `delimiter`"
        )));
    }
    // Bars often separate the items of a single column.
    let under_title = samples.iter().rev().filter(|sample| sample.width > 1 && sample.dialect.delimiter != b'|');
    let ragged = || samples.iter().find(|sample| sample.first_width() > 1);
    Ok(first.or(under_title.max_by_key(|sample| (sample.rows_of_width(), sample.width))).or_else(ragged))
}

fn fitting<'a>(samples: &'a [Sample], declared: &[DeclaredField]) -> Option<&'a Sample> {
    let has_names = |sample: &&Sample| {
        let names = || sample.cells.row(0).map(|cell| cell.text.to_owned()).collect::<Vec<_>>();
        sample.first_width() > 1 && places_by_name(&names(), declared).is_some()
    };
    samples.iter().find(has_names).or_else(|| samples.iter().find(|sample| sample.first_width() >= declared.len()))
}

/// The first rows, as one dialect reads them.
struct Sample {
    dialect: Dialect,
    cells: Cells,
    widths: Vec<usize>,
    /// That of most rows.
    width: usize,
}

impl Sample {
    fn of(start: &[u8], dialect: Dialect) -> Self {
        let whole_lines = start.iter().rposition(|byte| matches!(byte, b'\n' | b'\r')).map(|end| &start[..end]);
        let text = String::from_utf8_lossy(whole_lines.filter(|_| start.len() == SAMPLE_BYTES).unwrap_or(start));
        let read = |dialect| {
            let input = Box::new(Cursor::new(text.to_string()));
            let (mut splitter, mut cells) = (CsvSplitter::new(input, dialect), Cells::default());
            // An error is met again, and reported, if this dialect is chosen.
            while cells.rows() < SAMPLE_ROWS && splitter.read_row(&mut cells).unwrap_or(false) {}
            cells
        };
        let mut sample = Self { dialect, cells: read(dialect), widths: Vec::new(), width: 0 };
        // A quote after a space opens a cell only if the text is spaced, which changes the widths.
        let spaced = sample.is_spaced().then(|| read(Dialect { is_spaced: true, ..dialect }));
        let cells = spaced.as_ref().unwrap_or(&sample.cells);
        sample.widths = (0..cells.rows()).map(|row| cells.width(row)).collect();
        let count = |width: &usize| sample.widths.iter().filter(|other| *other == width).count();
        sample.width = sample.widths.iter().copied().max_by_key(|width| (count(width), *width)).unwrap_or(0);
        sample
    }

    fn first_width(&self) -> usize {
        if self.cells.rows() == 0 { 0 } else { self.cells.width(0) }
    }

    fn begins_regularly(&self) -> bool {
        self.widths.iter().take(2).all(|width| *width == self.width)
    }

    fn rows_of_width(&self) -> usize {
        self.widths.iter().filter(|width| **width == self.width).count()
    }

    fn filled(&self, row: usize) -> usize {
        self.cells.row(row).filter(|cell| !cell.text.trim().is_empty()).count()
    }

    /// Whether a space follows each delimiter of the header.
    fn is_spaced(&self) -> bool {
        self.first_width() > 1 && self.cells.row(0).skip(1).all(|cell| !cell.is_quoted && cell.text.starts_with(' '))
    }

    /// How many lines lie above the header, if any do. They are skipped only if an empty row sets them apart.
    fn title_lines(&self) -> Result<Option<usize>> {
        let (cells, rows) = (&self.cells, 0..self.cells.rows().min(MOST_TITLE_ROWS));
        let fullest = rows.clone().map(|row| self.filled(row)).max().unwrap_or(0);
        // Spreadsheets pad a title to the table's width. A header may lack its first name, for an index.
        let is_title = |row: &usize| {
            let is_sparse = 2 * self.filled(*row) <= fullest && (fullest > 2 || !cells.cell(*row, 0).text.is_empty());
            cells.width(*row) < self.width || is_sparse || self.filled(*row) == 0
        };
        let Some(first @ 1..) = rows.clone().find(|row| !is_title(row)) else { return Ok(None) };
        let is_header = |row: &usize| {
            let is_set_apart = self.filled(row - 1) == 0 || cells.line(*row) > cells.line(row - 1) + 1;
            let has_names = cells.row(*row).all(|cell| Guess::of(cell.text) == Guess::String);
            is_set_apart && has_names && (0..*row).all(|above| self.filled(above) < self.filled(*row))
        };
        if let Some(header) = (first..rows.end).find(|row| !is_title(row) && is_header(row)) {
            return Ok(Some(cells.line(header) - 1));
        }
        let (top, line) = (cells.line(0), cells.line(first));
        Err(Error::invalid(format!(
            "line {top} has too few fields to be the header of line {line}; set the option `skip` to {} if the table \
             begins there, or to {} if it does not, and check the option `delimiter`",
            line - 1,
            top - 1
        )))
    }
}
