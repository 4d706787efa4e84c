//! References to keys of several columns. Too many combinations could match, so names choose and values confirm.

use itertools::Itertools;
use quiver_engine::Engine;
use quiver_model::Result;

use crate::field::Marker;
use crate::references::Reference;
use crate::table::{Column, Rank, Table};

pub async fn find(engine: &Engine, tables: &[Table]) -> Result<Vec<Reference>> {
    let mut references = Vec::new();
    for (target, index) in (0..tables.len()).cartesian_product(0..tables.len()) {
        let Some(key) = tables[target].keys.iter().position(|key| key.rank == Rank::Composite) else { continue };
        let parts = tables[target].columns_of(&tables[target].keys[key]);
        for columns in namesakes(&tables[index], &tables[target], &parts) {
            let is_key_itself = index == target && columns.iter().zip(&parts).all(|(it, part)| it.field == part.field);
            if is_key_itself {
                continue;
            }
            let mut reference = Reference::new(index, columns, target, key, vec!["The names match"]);
            reference.count(engine, tables).await?;
            if reference.found > 0 && reference.found * 10 >= reference.known * 9 {
                references.push(reference);
            }
        }
    }
    Ok(references)
}

/// Each set of columns of `table` that are called as `parts` are, but for some words that they have in common.
///
/// A part that has no namesake with those words takes one without, as `tenant` in (`tenant`, `parent_no`).
fn namesakes(table: &Table, target: &Table, parts: &[&Column]) -> Vec<Vec<Column>> {
    let of_part = |part: &&Column| {
        let columns = table.columns.iter().filter(|column| column.known > 0 && column.can_match(part));
        columns.filter_map(|column| Some((further_words(column, part, target)?, column))).collect_vec()
    };
    let choices = parts.iter().map(of_part).collect_vec();
    let roles = choices.iter().flatten().map(|(words, column)| (words, &column.field.lists)).unique();
    let set = |(role, lists): (&Vec<String>, &Vec<Vec<String>>)| {
        let columns = choices.iter().map(|choice| {
            let exact = choice.iter().find(|(words, column)| words == role && column.field.lists == *lists);
            let shared = || choice.iter().find(|(words, column)| words.is_empty() && !column.field.is_listed());
            exact.or_else(shared).map(|(_, column)| Column::clone(column))
        });
        columns.collect::<Option<Vec<_>>>().filter(|columns| columns.iter().map(|it| it.field.to_string()).all_unique())
    };
    roles.filter_map(set).collect()
}

/// The words that the name of `column` has beyond those of `part` and its table, if it has those.
fn further_words(column: &Column, part: &Column, target: &Table) -> Option<Vec<String>> {
    // Words of a letter or two are prefixes of tables, as in `ps_partkey`.
    let telling = |column: &Column| {
        let words =
            column.name.stem.iter().filter(|word| word.len() > 2 || *word == "to" || column.name.stem.len() == 1);
        words.cloned().collect_vec()
    };
    let (mine, mut wanted) = (telling(column), telling(part));
    wanted.retain(|word| !target.words.contains(word));
    let is_namesake = match wanted.is_empty() {
        // The part is `id` or `store_no` in `stores`.
        true => {
            let is_about_target = mine.iter().any(|word| target.words.contains(word)) || column.name.is_role();
            column.name.words == part.name.words && part.name.marker == Marker::None || is_about_target
        }
        false => wanted.iter().all(|word| mine.contains(word)),
    };
    let words = column.name.context.iter().chain(&mine);
    is_namesake.then(|| words.filter(|word| !wanted.contains(word) && !target.words.contains(word)).cloned().collect())
}
