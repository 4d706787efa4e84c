//! Numbers as spreadsheets write them: with a decimal point or comma, and perhaps with their thousands set apart.

use std::borrow::Cow;

use super::infer::Guess;

const MARKS: [char; 2] = ['.', ','];

/// `cell` with a decimal point and no groups, given its decimal `mark`. `None` if its groups are not thousands.
pub(super) fn plain(cell: &str, mark: char) -> Option<Cow<'_, str>> {
    let is_gap = |character: char| character != mark && ".,' \u{a0}\u{202f}\u{2019}".contains(character);
    let cell = cell.trim();
    let (whole, fraction) = cell.split_at(cell.find(mark).unwrap_or(cell.len()));
    if fraction.contains(is_gap) {
        return None;
    }
    if !whole.contains(is_gap) {
        return Some(if mark == '.' || fraction.is_empty() { cell.into() } else { cell.replace(mark, ".").into() });
    }
    let mut groups = whole.strip_prefix('-').unwrap_or(whole).split(is_gap);
    let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    (leads && groups.all(|group| group.len() == 3)).then(|| cell.replace(is_gap, "").replace(mark, ".").into())
}

/// What the cells of one column would be with each of [`MARKS`], and whether any of them has that mark.
#[derive(Debug, Clone, Copy)]
pub(super) struct Numerals([(Guess, bool); 2]);

impl Numerals {
    pub const NONE: Self = Self([(Guess::Nothing, false); 2]);

    pub fn add(&mut self, cell: &str) {
        for ((guess, is_seen), mark) in self.0.iter_mut().zip(MARKS) {
            *is_seen |= cell.contains(mark);
            if *guess != Guess::String {
                *guess = guess.and(plain(cell, mark).map_or(Guess::String, |plain| Guess::of(&plain)));
            }
        }
    }

    pub fn and(self, other: Self) -> Self {
        Self([0, 1].map(|mark| (self.0[mark].0.and(other.0[mark].0), self.0[mark].1 || other.0[mark].1)))
    }

    /// The type of the column if `mark` makes it numbers.
    pub fn with(self, mark: char) -> Option<Guess> {
        Some(self.0[usize::from(mark == ',')].0).filter(|guess| guess.is_number())
    }

    /// Such as a column of just `1,234`.
    pub fn is_ambiguous(self) -> bool {
        self.0.iter().all(|(guess, _)| guess.is_number()) && self.0.iter().any(|(_, is_seen)| *is_seen)
    }

    /// The decimal mark that the cells use beyond doubt.
    pub fn evident_mark(self) -> Option<char> {
        let used = self.0.into_iter().zip(MARKS).find(|((guess, is_seen), _)| guess.is_number() && *is_seen);
        used.map(|(_, mark)| mark).filter(|_| !self.is_ambiguous())
    }
}
