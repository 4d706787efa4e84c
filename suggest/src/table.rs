//! What is known about a table.

use itertools::Itertools;
use quiver_model::Value;
use quiver_syntax::quote_name;

use crate::field::{Field, Name};
use crate::query::literal;

pub struct Table {
    pub name: String,
    /// What one row is.
    pub words: Vec<String>,
    pub origin: Origin,
    pub rows: u64,
    pub columns: Vec<Column>,
    /// The likeliest first.
    pub keys: Vec<Key>,
}

pub enum Origin {
    /// A dataset, by its location as a literal.
    Files(String),
    /// A view, by its query.
    View(String),
}

/// The scalars at one place in the rows.
#[derive(Clone)]
pub struct Column {
    pub field: Field,
    /// Leaves only the values beside which this other field has this value.
    pub only_where: Option<(Field, String)>,
    pub name: Name,
    pub class: Class,
    pub known: u64,
    pub distinct: u64,
    /// The least and the greatest, of numbers.
    pub range: Option<(i64, i64)>,
    /// Distinct values from all over, in order.
    pub sample: Vec<Atom>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Whole numbers, of any type.
    Integer,
    /// Whole numbers, some or all of which are written as strings.
    Digits,
    Text,
    Uuid,
    Binary,
    /// Dates and times, which can be only a part of a key.
    Instant,
    /// Prose, fractions and all else that identifies nothing. It is not profiled.
    Other,
}

/// A value in the form in which columns of different classes are compared.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Atom {
    Number(i64),
    Text(String),
}

#[derive(Clone)]
pub struct Key {
    /// Places among the table's columns.
    pub columns: Vec<usize>,
    pub rank: Rank,
}

/// Why columns whose values do not repeat are thought to be a key, from the best reason down.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// `id`, or `order_id` in `orders`.
    Own,
    /// `sku`, `name`, or whatever comes first.
    Natural,
    /// `user_id` in `profiles`.
    Borrowed,
    Composite,
    /// For no other reason.
    Incidental,
}

impl Table {
    pub fn quoted(&self) -> String {
        quote_name(&self.name)
    }

    /// The rank of `column` as a key by itself.
    pub fn rank_of(&self, column: usize) -> Option<Rank> {
        self.keys.iter().find(|key| key.columns == [column]).map(|key| key.rank)
    }

    pub fn columns_of(&self, key: &Key) -> Vec<&Column> {
        key.columns.iter().map(|column| &self.columns[*column]).collect()
    }

    /// The clauses that give a row for each place where all of `columns` are known.
    pub fn clauses(&self, columns: &[&Column]) -> String {
        let deepest = columns.iter().map(|column| &column.field).max_by_key(|field| field.lists.len());
        let known = columns.iter().map(|column| format!("{} IS KNOWN", column.comparable()));
        let mut tests = columns.iter().filter_map(|column| column.condition()).chain(known);
        format!(
            "FROM {} r{} WHERE {}",
            self.quoted(),
            deepest.map(Field::unnests).unwrap_or_default(),
            tests.join(" AND ")
        )
    }
}

impl Column {
    pub fn new(field: Field, class: Class) -> Self {
        let name = Name::of(&field);
        Self { field, only_where: None, name, class, known: 0, distinct: 0, range: None, sample: Vec::new() }
    }

    pub fn condition(&self) -> Option<String> {
        self.only_where.as_ref().map(|(field, value)| format!("{} = {}", field.expression(), literal(value)))
    }

    /// The expression that gives its [`Atom`]s.
    pub fn comparable(&self) -> String {
        let value = self.field.expression();
        match self.class {
            Class::Digits => format!("bigint({value})"),
            Class::Uuid | Class::Binary => format!("string({value})"),
            _ => value,
        }
    }

    /// The expression that gives its values in the type of `key`.
    pub fn converted_for(&self, key: &Self) -> String {
        let value = self.field.expression();
        match (self.class, key.class) {
            (Class::Digits, Class::Integer) => format!("bigint({value})"),
            (Class::Integer | Class::Uuid, Class::Digits | Class::Text) => format!("string({value})"),
            (Class::Text, Class::Uuid) => format!("uuid({value})"),
            _ => value,
        }
    }

    pub fn is_number(&self) -> bool {
        matches!(self.class, Class::Integer | Class::Digits)
    }

    pub fn can_match(&self, key: &Self) -> bool {
        let is_text = |column: &Self| matches!(column.class, Class::Text | Class::Uuid);
        self.is_number() && key.is_number() || is_text(self) && is_text(key) || self.class == key.class
    }

    pub fn can_identify(&self) -> bool {
        let is_quantity = self.is_number() && self.name.is_measure;
        self.known > 0 && !matches!(self.class, Class::Instant | Class::Other) && !is_quantity
    }

    pub fn is_unique(&self) -> bool {
        self.distinct == self.known
    }

    /// Whether it has every number of its range.
    pub fn is_dense(&self) -> bool {
        self.range.is_some_and(|(least, greatest)| greatest.abs_diff(least) < self.distinct)
    }
}

impl Atom {
    pub fn of(value: &Value) -> Option<Self> {
        match value {
            Value::String(text) => Some(Self::Text(text.clone())),
            other => other.as_number()?.to_whole().map(Self::Number),
        }
    }

    pub fn value(&self) -> Value {
        match self {
            Self::Number(number) => Value::from(*number),
            Self::Text(text) => Value::from(text.as_str()),
        }
    }

    pub fn number(&self) -> Option<i64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(_) => None,
        }
    }

    /// Whether it is a usual way to write "none".
    pub fn is_placeholder(&self) -> bool {
        match self {
            Self::Number(number) => matches!(number, 0 | -1),
            Self::Text(text) => ["", "-", "\\n", "null", "none", "n/a", "na"].contains(&text.to_lowercase().as_str()),
        }
    }
}
