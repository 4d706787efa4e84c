//! The first pass over delimited text: the types of the columns that are not declared.

use futures::TryStreamExt;
use futures::stream::BoxStream;
use quiver_model::{Error, Result};

use super::infer::Guess;
use super::is_null;
use super::numerals::Numerals;
use super::split::Cells;
use crate::work::{blocking, cores};

/// What all the cells of a column could be.
#[derive(Debug, Clone, Copy)]
pub(super) struct Survey {
    plain: Guess,
    numerals: Numerals,
}

/// `is_localised` if numbers may have decimal commas or groups.
pub(super) async fn survey(
    blocks: BoxStream<'static, Result<Cells>>,
    width: usize,
    null: Option<String>,
    is_localised: bool,
) -> Result<Vec<Survey>> {
    let blank = move || vec![Survey { plain: Guess::Nothing, numerals: Numerals::NONE }; width];
    let of_block = move |cells: Cells| {
        let null = null.clone();
        blocking(move || {
            let mut surveys = blank();
            for row in 0..cells.rows() {
                let known = surveys.iter_mut().zip(cells.row(row));
                for (survey, cell) in
                    known.filter(|(_, cell)| !cell.text.is_empty() && !is_null(*cell, null.as_deref()))
                {
                    if survey.plain != Guess::String {
                        survey.plain = survey.plain.and(Guess::of(cell.text));
                    }
                    if is_localised {
                        survey.numerals.add(cell.text);
                    }
                }
            }
            Ok::<_, Error>(surveys)
        })
    };
    let (mut blocks, mut surveys) = (blocks.map_ok(of_block).try_buffered(cores()), blank());
    while let Some(block) = blocks.try_next().await? {
        for (survey, more) in surveys.iter_mut().zip(block) {
            *survey = Survey { plain: survey.plain.and(more.plain), numerals: survey.numerals.and(more.numerals) };
        }
    }
    Ok(surveys)
}

/// The decimal mark of a file, if its columns show one and no other.
pub(super) fn evident_mark(surveys: &[Survey]) -> Option<char> {
    let mut marks = surveys.iter().filter_map(|survey| survey.numerals.evident_mark());
    marks.next().filter(|first| marks.all(|mark| mark == *first))
}

impl Survey {
    pub fn is_empty(self) -> bool {
        self.plain == Guess::Nothing
    }

    /// The column's type, and its decimal mark if its numbers are not plain.
    pub fn conclude(self, given: Option<char>, in_file: Option<char>) -> Result<(Guess, Option<char>)> {
        let mut mark = given.or(self.numerals.evident_mark());
        if mark.is_none() && self.numerals.is_ambiguous() {
            let message = "a number such as 1.234 or 1,234 can be read in two ways; set the option `decimal` to . or ,";
            mark = Some(in_file.ok_or_else(|| Error::invalid(message))?);
        }
        Ok(match mark.map(|mark| self.numerals.with(mark)) {
            Some(Some(guess)) => (guess, mark),
            Some(None) if self.plain.is_number() => (Guess::String, None),
            _ => (self.plain, None),
        })
    }
}
