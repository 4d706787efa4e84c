//! Names as lists of words, so that `OrderLines`, `order_line` and `order lines` are alike.

use std::collections::HashSet;

use itertools::Itertools;

use crate::vocabulary::{ENDS_IN_ID, IRREGULAR_PLURALS, SINGULAR_IN_S, TABLE_NOISE, has};

/// The words of `name` in lower case. A run of digits is a word.
pub fn split(name: &str) -> Vec<String> {
    let characters = name.replace("IDs", "Ids").chars().collect_vec();
    let mut words: Vec<String> = Vec::new();
    for (index, this) in characters.iter().enumerate().filter(|(_, it)| it.is_alphanumeric()) {
        let continues = characters[..index].last().is_some_and(|before| {
            let opens_word = before.is_lowercase() || characters.get(index + 1).is_some_and(|it| it.is_lowercase());
            before.is_alphanumeric() && before.is_numeric() == this.is_numeric() && !(this.is_uppercase() && opens_word)
        });
        match words.last_mut() {
            Some(word) if continues => word.extend(this.to_lowercase()),
            _ => words.push(this.to_lowercase().collect()),
        }
    }
    words
}

/// The words of a field's name in the singular, with `userid` taken apart.
pub fn of_field(name: &str) -> Vec<String> {
    let parts = |word: String| {
        let glued = ["id", "key", "code"].into_iter().find_map(|ending| Some((word.strip_suffix(ending)?, ending)));
        match glued {
            Some((stem, ending))
                if !stem.is_empty() && (!has(ENDS_IN_ID, &word) || name.eq_ignore_ascii_case("uid")) =>
            {
                vec![singular(stem), ending.to_owned()]
            }
            _ => vec![word],
        }
    };
    split(name).iter().map(|word| singular(word)).flat_map(parts).collect()
}

/// What one row of the table is, in the singular.
pub fn of_table(name: &str) -> Vec<String> {
    let all = split(name).iter().map(|word| singular(word)).collect_vec();
    let telling = all.iter().filter(|word| !has(TABLE_NOISE, word) && !is_number(word)).cloned().collect_vec();
    if telling.is_empty() { all } else { telling }
}

pub fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn singular(word: &str) -> String {
    let ends = |endings: &[&str]| endings.iter().any(|ending| word.ends_with(ending));
    if let Some((_, one)) = IRREGULAR_PLURALS.iter().find(|(many, _)| *many == word) {
        (*one).to_owned()
    } else if word.len() < 3 || ends(&["ss", "us", "sis"]) && word != "skus" || has(SINGULAR_IN_S, word) {
        word.to_owned()
    } else if let Some(stem) = word.strip_suffix("ies").filter(|stem| stem.len() > 1) {
        format!("{stem}y")
    } else if ends(&["sses", "shes", "ches", "xes", "tuses", "puses", "nuses", "iases"]) {
        word[..word.len() - 2].to_owned()
    } else {
        word.strip_suffix('s').unwrap_or(word).to_owned()
    }
}

/// Whether the last of `words` spell `name`, however either is cut into words.
pub fn end_with(words: &[String], name: &[String]) -> bool {
    let name = name.concat();
    (0..words.len()).any(|start| words[start..].concat() == name)
}

/// As `cust` does `customer`, `dept` `department`, and `po` `purchase order`.
pub fn abbreviates(short: &str, name: &[String]) -> bool {
    let initials: String = name.iter().filter_map(|word| word.chars().next()).collect();
    let Some(long) = name.last() else { return false };
    let mut letters = long.chars();
    let is_contraction = short.len() <= 4
        && short.chars().next() == long.chars().next()
        && short.chars().skip(2).all(|letter| !"aeiou".contains(letter))
        && short.chars().all(|letter| letters.contains(&letter));
    name.len() > 1 && short == initials || short.len() >= 3 && (long.starts_with(short) || is_contraction)
}

pub fn pascal_case(words: &[String]) -> String {
    let capitalized = |word: &String| {
        let mut letters = word.chars();
        letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect::<String>()
    };
    words.iter().map(capitalized).collect()
}

/// Hands out names that differ.
#[derive(Default)]
pub struct Names(HashSet<String>);

impl Names {
    pub fn avoiding<'a>(taken: impl IntoIterator<Item = &'a str>) -> Self {
        Self(taken.into_iter().map(str::to_owned).collect())
    }

    /// `wanted`, with a number after it if it is taken.
    pub fn claim(&mut self, wanted: &str) -> String {
        let (mut name, mut number) = (wanted.to_owned(), 1);
        while !self.0.insert(name.clone()) {
            number += 1;
            name = format!("{wanted}_{number}");
        }
        name
    }
}
