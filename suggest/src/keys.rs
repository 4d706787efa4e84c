//! The columns, alone or together, that tell a table's rows apart.

use itertools::Itertools;
use quiver_engine::Engine;
use quiver_model::Result;

use crate::field::Marker;
use crate::table::{Class, Column, Key, Rank, Table};
use crate::vocabulary::{NATURAL_KEYS, TITLES, has, has_any};
use crate::{query, words};

/// How many columns are tried as parts of a key, and in how many combinations.
const PARTS: usize = 6;
const ATTEMPTS: usize = 8;

pub async fn find(engine: &Engine, tables: &[Table], index: usize) -> Result<Vec<Key>> {
    let table = &tables[index];
    let single = |column| Some(Key { columns: vec![column], rank: rank(tables, table, column)? });
    let mut keys = (0..table.columns.len()).filter_map(single).collect_vec();
    if !keys.iter().any(|key| key.rank == Rank::Own) {
        keys.extend(composite(engine, table).await?);
    }
    keys.sort_by_key(|key| (key.rank, std::cmp::Reverse(table.columns[key.columns[0]].name.marker)));
    Ok(keys)
}

fn rank(tables: &[Table], table: &Table, index: usize) -> Option<Rank> {
    let column = &table.columns[index];
    let name = &column.name;
    // A field that is called the key is one in spite of a few bad rows.
    if !column.can_identify() || column.field.is_listed() || column.distinct * 100 < table.rows * 95 {
        return None;
    }
    let is_exact = column.distinct == table.rows;
    let names_other = tables.iter().any(|other| other.name != table.name && words::end_with(&name.stem, &other.words));
    let names_own = match &name.stem[..] {
        [] => true,
        stem if stem.concat() == table.words.concat() => true,
        // A first word of a letter or two is the table's prefix, as in `c_custkey`.
        [word] | [_, word] if name.stem.len() == 1 || name.stem[0].len() <= 2 => {
            let is_initial = word.len() == 1 && table.words.concat().starts_with(word);
            !names_other && (is_initial || words::abbreviates(word, &table.words))
        }
        _ => false,
    };
    let is_title = name.words.split_last().is_some_and(|(last, rest)| has(TITLES, last) && table.words.ends_with(rest));
    let is_natural = name.marker != Marker::None || has_any(NATURAL_KEYS, &name.words) || is_title || index == 0;
    match () {
        () if names_own && (is_exact || name.marker == Marker::Id) => Some(Rank::Own),
        () if !is_exact => None,
        () if names_other => Some(Rank::Borrowed),
        () if is_natural && !name.is_role() => Some(Rank::Natural),
        () => (!column.is_number()).then_some(Rank::Incidental),
    }
}

async fn composite(engine: &Engine, table: &Table) -> Result<Option<Key>> {
    let is_part = |column: &Column| {
        let repeats = column.class == Class::Instant || !column.is_unique();
        !column.field.is_listed() && column.known == table.rows && column.distinct > 1 && repeats
    };
    let parts = table.columns.iter().positions(is_part).take(PARTS).collect_vec();
    let could_be_unique = |columns: &Vec<usize>| {
        columns.iter().fold(1_u64, |product, it| product.saturating_mul(table.columns[*it].distinct)) >= table.rows
    };
    // Keys tend to come first. In a small table a time or a quantity makes almost anything unique, so those go last.
    let doubt = |columns: &Vec<usize>| {
        (columns.iter().filter(|it| !table.columns[**it].can_identify()).count().min(1), columns.last().copied())
    };
    let small = (2..=3).flat_map(|size| parts.iter().copied().combinations(size)).filter(could_be_unique);
    let attempts = small.sorted_by_key(doubt).take(ATTEMPTS).chain([parts.clone()]).unique().collect_vec();
    for columns in attempts {
        let key = Key { columns, rank: Rank::Composite };
        if key.columns.len() > 1 && could_be_unique(&key.columns) && is_unique(engine, table, &key).await? {
            return Ok(Some(key));
        }
    }
    Ok(None)
}

async fn is_unique(engine: &Engine, table: &Table, key: &Key) -> Result<bool> {
    /// Most wrong guesses repeat within the first count of rows, and what holds for the second is taken to hold for all.
    const CHECKED: [u64; 2] = [20_000, 500_000];
    let columns = table.columns_of(key);
    let parts =
        columns.iter().enumerate().map(|(place, it)| format!("{} AS k{place}", it.field.expression())).join(", ");
    for rows in CHECKED.map(|rows| rows.min(table.rows)).into_iter().dedup().collect_vec() {
        let limit = if rows < table.rows { format!(" LIMIT {rows}") } else { String::new() };
        let keys = format!("FROM {} r SELECT {parts}{limit}", table.quoted());
        if query::count(engine, &format!("FROM (FROM ({keys}) k SELECT DISTINCT VALUE k) k")).await? < rows {
            return Ok(false);
        }
    }
    Ok(true)
}
