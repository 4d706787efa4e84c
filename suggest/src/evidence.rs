//! How strongly names and values suggest that a column refers to a key.
//!
//! Evidence is in bits: each doubles the odds, and a reference needs a sum above zero. The name sets the odds to begin
//! with. The values add to them only as far as they could not have matched by chance, which for small integers in a table
//! numbered from 1 is hardly at all.

use std::collections::HashSet;

use itertools::Itertools;

use crate::field::{Marker, is_role};
use crate::table::{Atom, Column, Rank, Table};
use crate::vocabulary::{NATURAL_KEYS, OWN_KIND, PEOPLE, PERSON_ROLES, STAFF, STAFF_ROLES, has_any};
use crate::words::{abbreviates, end_with};

const NAMES_TARGET: f64 = 10.0;
const RESEMBLES_TARGET: f64 = 3.0;
const ROLE_SUITS_TARGET: f64 = 1.0;
const LOOKS_LIKE_REFERENCE: f64 = -4.5;
const LOOKS_LIKE_CODE: f64 = -8.0;
const SAYS_NOTHING: f64 = -10.0;
/// For a key that is not the likeliest of its table.
const SECOND_KEY: f64 = -3.0;
const NAMES_ANOTHER_TABLE: f64 = -8.0;
/// For a hint beside the name, such as the name of the list that the field is in.
const HINT: f64 = 3.5;

const EACH_CHARACTER: f64 = 2.0;
const MOST_FROM_A_STRING: f64 = 6.0;
const MOST_FROM_VALUES: f64 = 30.0;
/// Ending where the key ends is not enough for a name that says nothing: sizes and limits are often the same round number.
const MOST_FROM_AN_END: f64 = 9.0;

#[derive(Debug, Clone, Copy)]
pub struct Evidence {
    pub bits: f64,
    /// For the script's comment.
    pub reason: Option<&'static str>,
}

/// A column, and a key of one column that it may refer to.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub table: &'a Table,
    pub column: &'a Column,
    /// If the column is itself a key.
    pub column_rank: Option<Rank>,
    pub target: &'a Table,
    pub key: &'a Column,
    pub key_rank: Rank,
}

impl Evidence {
    const NONE: Self = Self { bits: 0.0, reason: None };

    fn new(bits: f64, reason: &'static str) -> Self {
        Self { bits, reason: Some(reason) }
    }

    /// Whether the name alone points to the target.
    pub fn is_telling(self) -> bool {
        self.bits >= RESEMBLES_TARGET + SECOND_KEY
    }
}

impl Pair<'_> {
    fn is_within_table(&self) -> bool {
        self.table.name == self.target.name
    }

    /// The share of the key that the column could refer to.
    pub fn coverage(&self) -> f64 {
        (self.column.distinct as f64 / self.key.distinct as f64).min(1.0)
    }

    /// `None` if no values could make this a reference.
    pub fn of_names(&self, tables: &[Table]) -> Option<Evidence> {
        let (name, is_named) = (&self.column.name, self.names_target());
        let is_second_key = !std::ptr::eq(self.key, &self.target.columns[self.target.keys[0].columns[0]]);
        let is_identifier = name.marker != Marker::None || has_any(NATURAL_KEYS, &name.words);
        let is_own_name =
            self.column.is_unique() && self.column.known > 1 && !self.column.field.is_listed() && !name.is_role();
        let is_ruled_out = match (self.column_rank, self.key_rank) {
            _ if self.is_within_table() && (is_own_name || self.column.field == self.key.field) => true,
            // A table that extends another may share its key, as `user_settings` does with `users`.
            (Some(Rank::Own), _) => self.column.is_number() || !self.table.words.starts_with(&self.target.words),
            (_, Rank::Borrowed) => !end_with(&name.stem, &self.target.words),
            _ if is_named => false,
            // Two lists of names or cities may overlap without one being about the other.
            (own_rank, rank) => {
                let is_same_attribute = name.words.last() == self.key.name.words.last();
                is_own_name && !is_identifier && (is_same_attribute || own_rank == Some(Rank::Natural))
                    || rank == Rank::Incidental && is_same_attribute
                    || is_second_key && self.key.is_number()
            }
        };
        if is_ruled_out {
            return None;
        }

        let mut evidence = if is_named {
            // `tag_class_id` names `tag_classes` better than it does `classes`.
            Evidence::new(NAMES_TARGET + self.target.words.len() as f64 / 4.0, "The name matches")
        } else if self.resembles_target() {
            Evidence::new(RESEMBLES_TARGET, "The name is similar")
        } else if let Some(bits) = self.role_suits_target() {
            Evidence::new(bits, "The name suits that table")
        } else {
            self.of_form()
        };
        if !is_named && tables.iter().any(|table| end_with(&name.stem, &table.words) && table.name != self.table.name) {
            evidence.bits += NAMES_ANOTHER_TABLE;
        }
        if is_second_key {
            evidence.bits += SECOND_KEY;
        }
        if is_second_key && evidence.reason.is_none() {
            // A long list of names has a few of any kind.
            evidence.bits += self.coverage().log2();
        }
        Some(evidence)
    }

    fn names_target(&self) -> bool {
        let (name, key) = (&self.column.name, &self.key.name);
        // `account_from` and `customer_email` are about an account and a customer, but `order_status` is no order.
        let is_aside = |word: &&String| key.words.contains(word) || is_role(word);
        let asides = name.stem.iter().rev().take_while(is_aside).count();
        let by_table = (0..=asides).any(|cut| end_with(&name.stem[..name.stem.len() - cut], &self.target.words));
        let by_object = name.words == key.words && end_with(&name.context, &self.target.words);
        let by_key = match key.marker {
            Marker::None => {
                has_any(NATURAL_KEYS, &key.words) && end_with(&name.stem, &key.stem) && !self.key.name.is_role()
            }
            _ => self.key_rank <= Rank::Natural && name.marker != Marker::None && end_with(&name.stem, &key.stem),
        };
        by_table || by_object || by_key
    }

    fn resembles_target(&self) -> bool {
        let name = &self.column.name;
        name.stem.last().is_some_and(|word| {
            let is_short = name.marker != Marker::None && abbreviates(word, &self.target.words);
            is_short || !self.is_within_table() && self.target.words.last() == Some(word)
        })
    }

    fn role_suits_target(&self) -> Option<f64> {
        let stem = &self.column.name.stem;
        let ends = stem.first().into_iter().chain(stem.last()).cloned().collect_vec();
        let ends = if self.column.name.marker == Marker::Weak { &[] } else { &ends[..] };
        let kind = &self.target.words[self.target.words.len().saturating_sub(1)..];
        let (is_staff, is_own) = (has_any(STAFF, kind), self.is_within_table());
        let is_person = is_staff || has_any(PEOPLE, kind);
        let bonus = match () {
            () if is_own && has_any(OWN_KIND, ends) => 2.0,
            () if is_person && has_any(STAFF_ROLES, ends) => 3.0 * f64::from(is_staff) + f64::from(is_own),
            () if is_person && has_any(PERSON_ROLES, ends) => f64::from(is_own),
            () => return None,
        };
        Some(ROLE_SUITS_TARGET + bonus)
    }

    /// The odds for a name that does not point to the target by itself.
    fn of_form(&self) -> Evidence {
        let name = &self.column.name;
        let bits = match name.marker {
            // The `id` of an object in a list is most often that object's own.
            Marker::Id if self.column.field.is_listed() && name.words.len() == 1 && !name.is_role() => LOOKS_LIKE_CODE,
            Marker::Id => LOOKS_LIKE_REFERENCE,
            _ if name.is_role() => LOOKS_LIKE_REFERENCE,
            Marker::Weak => LOOKS_LIKE_CODE,
            Marker::None => SAYS_NOTHING,
        };
        let is_in_table_name =
            !self.is_within_table() && self.target.words.iter().all(|it| self.table.words.contains(it));
        let opens_link = self.table.keys.iter().all(|key| key.rank >= Rank::Composite)
            && self.table.columns.iter().take(2).any(|column| column.field == self.column.field);
        match &name.stem[..] {
            _ if end_with(&name.context, &self.target.words) => {
                Evidence::new(bits + HINT, "The name around it matches")
            }
            _ if is_in_table_name && name.is_role() => Evidence::new(bits + HINT, "The table's name matches"),
            [letter] if letter.len() == 1 && self.target.words.concat().starts_with(letter) => {
                Evidence::new(bits + HINT, "The initial matches")
            }
            _ if opens_link => Evidence::new(bits + HINT, "The table looks like a list of links"),
            _ => Evidence { bits, reason: None },
        }
    }

    /// What to look up in the key: the sample, and for numbers a neighbour of each, which shows how easy a hit is.
    pub fn probes(&self) -> Vec<Atom> {
        self.column.sample.iter().filter(|atom| self.is_in_range(atom)).cloned().chain(self.decoys()).collect()
    }

    fn is_in_range(&self, atom: &Atom) -> bool {
        atom.number().zip(self.key.range).is_none_or(|(number, (least, greatest))| (least..=greatest).contains(&number))
    }

    fn decoys(&self) -> impl Iterator<Item = Atom> {
        let numbers = self.column.sample.iter().filter(|atom| self.is_in_range(atom)).filter_map(Atom::number);
        let near = numbers.zip([1, -2, 3, -1, 2, -3, 5].into_iter().cycle()).map(|(it, step)| it.saturating_add(step));
        near.map(Atom::Number).filter(|atom| self.is_in_range(atom))
    }

    /// `found` are those of the sample that the key has, in order, and `present` all the probes that it has.
    pub fn of_values(&self, found: &[&Atom], present: &HashSet<Atom>) -> Evidence {
        let numbers = found.iter().filter_map(|atom| atom.number()).collect_vec();
        let (Some(range), Some(least), Some(greatest)) = (self.key.range, numbers.first(), numbers.last()) else {
            let lengths = found.iter().filter_map(|atom| atom.value().as_str().map(str::len));
            let bits: f64 = lengths.map(|length| (length as f64 * EACH_CHARACTER).min(MOST_FROM_A_STRING)).sum();
            return Evidence::new(bits.min(MOST_FROM_VALUES), "Such strings hardly match by chance");
        };
        if self.column.is_unique() && self.column.is_dense() {
            // It only numbers the rows.
            return Evidence::NONE;
        }
        let (gaps, ends) = (self.of_gaps(found.len(), present), of_ends((*least, *greatest), range, self.key.distinct));
        let reason = if gaps > ends { "Nearby numbers are not" } else { "They span its range" };
        Evidence { bits: (gaps + ends).min(MOST_FROM_VALUES), reason: (gaps + ends >= 3.0).then_some(reason) }
    }

    /// How much better the sample hits the key than its neighbours do, as the log of a ratio of likelihoods.
    fn of_gaps(&self, found: usize, present: &HashSet<Atom>) -> f64 {
        /// What the error in the measured chance could account for.
        const NOISE: f64 = 3.0;
        let hits = self.decoys().map(|decoy| present.contains(&decoy)).collect_vec();
        let chance = (hits.iter().filter(|hit| **hit).count() + 1) as f64 / (hits.len() + 2) as f64;
        let tried = self.column.sample.iter().filter(|atom| self.is_in_range(atom)).count() as f64;
        let share = found as f64 / tried;
        if self.key.is_dense() || share <= chance {
            return 0.0;
        }
        let term = |seen: f64, expected: f64| if seen > 0.0 { seen * (seen / expected).log2() } else { 0.0 };
        (tried * (term(share, chance) + term(1.0 - share, 1.0 - chance)) - NOISE).max(0.0)
    }
}

/// How unlikely unrelated numbers are to begin and end so near to where the key does. Beginning at 0 or 1 says nothing.
fn of_ends(values: (i64, i64), key: (i64, i64), key_count: u64) -> f64 {
    let nearness = |value: i64, end: i64| {
        let ratio = end.unsigned_abs() as f64 / (value.abs_diff(end) as f64 + 1.0);
        ratio.log2().clamp(0.0, MOST_FROM_AN_END)
    };
    // Far from zero, all of a key's range is near its ends.
    let is_spread = values.1.abs_diff(values.0) >= key.1.abs_diff(key.0) / 2 && key_count > 1;
    if is_spread { nearness(values.0, key.0) + nearness(values.1, key.1) } else { 0.0 }
}
