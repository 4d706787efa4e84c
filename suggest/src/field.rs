//! The way from a row to a value in it, and what the names along that way suggest.

use std::fmt;

use itertools::Itertools;
use quiver_syntax::quote_name;

use crate::vocabulary::{self, COUNTING, ID_MARKERS, MEASURES, WEAK_MARKERS, has, has_any};
use crate::words;

/// The variables of the queries: the row, the items of lists within lists, and the rows that are referred to.
pub const VARIABLES: [&str; 6] = ["r", "e", "e2", "e3", "u", "v"];
pub const MAX_LISTS: usize = 3;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Field {
    /// The lists to unnest, each as a path from an item of the one before.
    pub lists: Vec<Vec<String>>,
    /// From an item of the last list, or from the row.
    pub path: Vec<String>,
}

impl Field {
    pub fn is_listed(&self) -> bool {
        !self.lists.is_empty()
    }

    pub fn variable(&self) -> &'static str {
        VARIABLES[self.lists.len()]
    }

    pub fn expression(&self) -> String {
        self.expression_on(self.variable())
    }

    pub fn expression_on(&self, variable: &str) -> String {
        dotted(variable, &self.path)
    }

    /// The `UNNEST` clauses that bind [`Self::variable`], each with a space in front.
    pub fn unnests(&self) -> String {
        let levels = self.lists.iter().zip(VARIABLES.iter().tuple_windows());
        levels.map(|(list, (outer, item))| format!(" UNNEST {} {item}", dotted(outer, list))).collect()
    }

    pub fn names(&self) -> impl DoubleEndedIterator<Item = &String> {
        self.lists.iter().flatten().chain(&self.path)
    }
}

fn dotted(variable: &str, path: &[String]) -> String {
    path.iter().fold(variable.to_owned(), |text, name| format!("{text}.{}", quote_name(name)))
}

/// As in `items[].product.id`.
impl fmt::Display for Field {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dotted = |path: &[String]| path.iter().map(|name| quote_name(name)).join(".");
        let parts = self.lists.iter().map(|list| format!("{}[]", dotted(list))).chain([dotted(&self.path)]);
        formatter.write_str(&parts.filter(|part| !part.is_empty()).join("."))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Marker {
    None,
    /// Such as `no` or `code`.
    Weak,
    /// Such as `id` or `key`.
    Id,
}

/// A field's name, taken apart.
#[derive(Debug, Clone)]
pub struct Name {
    /// Its own words, in the singular.
    pub words: Vec<String>,
    /// What it is about: `customer` for `customer_id`, and for `customer.id` too.
    pub stem: Vec<String>,
    /// The stem of the object or list around that.
    pub context: Vec<String>,
    pub marker: Marker,
    /// Whether a number of this name would be a quantity.
    pub is_measure: bool,
}

impl Name {
    pub fn of(field: &Field) -> Self {
        let last = field.names().next_back().map_or("", String::as_str);
        let words = words::of_field(last);
        let marker = match words.iter().rfind(|word| !words::is_number(word)) {
            _ if has_any(ID_MARKERS, &words) => Marker::Id,
            Some(word) if has(WEAK_MARKERS, word) => Marker::Weak,
            _ => Marker::None,
        };
        let is_telling = |word: &String| !has(ID_MARKERS, word) && !has(WEAK_MARKERS, word) && !words::is_number(word);
        let stems = field.names().rev().map(|name| words::of_field(name).into_iter().filter(is_telling).collect_vec());
        let mut stems = stems.filter(|stem| !stem.is_empty());
        let (stem, context) = (stems.next().unwrap_or_default(), stems.next().unwrap_or_default());

        // One number called `orders` counts them.
        let is_plural = !field.path.is_empty() && words::split(last).last() != words.last();
        let is_measure = marker == Marker::None
            && (is_plural
                || words.last().is_some_and(|word| has(MEASURES, word))
                || words.first().is_some_and(|word| has(COUNTING, word)));
        Self { words, stem, context, marker, is_measure }
    }

    /// Whether it says what part the value plays, as `parent`, `owner` and `shipped_from` do.
    pub fn is_role(&self) -> bool {
        self.stem.first().into_iter().chain(self.stem.last()).any(|word| is_role(word))
    }
}

pub fn is_role(word: &str) -> bool {
    use vocabulary::{DESTINATIONS, OWN_KIND, PERSON_ROLES, RELATIONS, SOURCES, STAFF_ROLES};
    [SOURCES, DESTINATIONS, RELATIONS, OWN_KIND, PERSON_ROLES, STAFF_ROLES].iter().any(|list| has(list, word))
}
