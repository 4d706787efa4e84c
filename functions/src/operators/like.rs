//! `LIKE`. A pattern without `_` is a series of substring searches; any other becomes a regular expression.

use itertools::Itertools;
use memchr::memmem::Finder;
use quiver_model::{Error, Result};
use regex::Regex;

use crate::adapt::{compiling, typed};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let like = compiling(2, Pattern::compile, |patterns| {
        typed!(|text: &str, pattern: &str, escape: Option<&str>| -> Result<bool> {
            patterns.with(pattern, escape, |pattern| pattern.matches(text))
        })
    });
    registry.add_internal("like(s, pattern[, escape])", like);
}

enum Pattern {
    Exactly(String),
    Pieces { prefix: String, middle: Vec<Finder<'static>>, suffix: String },
    General(Regex),
}

impl Pattern {
    fn compile(pattern: &str, escape: Option<&str>) -> Result<Self> {
        let pieces = split(pattern, escape.unwrap_or("\\"))?;
        let literals: Option<Vec<String>> = pieces.iter().map(|piece| piece.iter().copied().collect()).collect();
        Ok(match literals.as_deref() {
            Some([only]) => Self::Exactly(only.clone()),
            Some([prefix, middle @ .., suffix]) => Self::Pieces {
                prefix: prefix.clone(),
                middle: middle.iter().map(|piece| Finder::new(piece).into_owned()).collect(),
                suffix: suffix.clone(),
            },
            _ => {
                let translate =
                    |part: &Option<char>| part.map_or_else(|| ".".to_owned(), |it| regex::escape(&it.to_string()));
                let regex = pieces.iter().map(|piece| piece.iter().map(translate).join("")).join(".*");
                let regex = Regex::new(&format!("(?s)^{regex}$"));
                Self::General(regex.map_err(|_| Error::exhausted("the LIKE pattern is too long"))?)
            }
        })
    }

    #[inline]
    fn matches(&self, text: &str) -> bool {
        match self {
            Self::Exactly(wanted) => text == wanted,
            Self::General(regex) => regex.is_match(text),
            Self::Pieces { prefix, middle, suffix } => {
                // Even comparing no bytes costs a call.
                let inner = if prefix.is_empty() { Some(text) } else { text.strip_prefix(prefix.as_str()) };
                let inner =
                    if suffix.is_empty() { inner } else { inner.and_then(|it| it.strip_suffix(suffix.as_str())) };
                let Some(inner) = inner else { return false };
                let mut pieces = middle.iter();
                pieces
                    .try_fold(inner.as_bytes(), |rest, piece| Some(&rest[piece.find(rest)? + piece.needle().len()..]))
                    .is_some()
            }
        }
    }
}

/// The pieces between the `%` signs, with `None` for each `_`.
fn split(pattern: &str, escape: &str) -> Result<Vec<Vec<Option<char>>>> {
    let escape =
        escape.chars().at_most_one().map_err(|_| Error::invalid("the ESCAPE of LIKE must be one character"))?;
    let (mut pieces, mut piece, mut characters) = (Vec::new(), Vec::new(), pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => {
                let escaped = characters.next().filter(|next| ['%', '_', character].contains(next));
                let problem =
                    || format!("in the LIKE pattern `{pattern}`, `{character}` must come before `%`, `_` or itself");
                piece.push(Some(escaped.ok_or_else(|| Error::invalid(problem()))?));
            }
            '%' => pieces.push(std::mem::take(&mut piece)),
            '_' => piece.push(None),
            _ => piece.push(Some(character)),
        }
    }
    pieces.push(piece);
    Ok(pieces)
}
