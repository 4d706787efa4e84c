//! Finds the columns whose values are keys of a table.

use std::collections::HashSet;

use itertools::Itertools;
use quiver_engine::Engine;
use quiver_model::{Result, Value};

use crate::evidence::{Evidence, Pair};
use crate::field::Marker;
use crate::table::{Atom, Class, Column, Rank, Table};
use crate::vocabulary::{KINDS, has};
use crate::{composite, profile, query, words};

/// The share of its distinct values that must be found, for a column whose name points to the target and for any other.
const LEAST_IF_NAMED: f64 = 0.5;
const LEAST_OTHERWISE: f64 = 0.9;
/// The most tables that a field such as `owner_type` is taken to choose among.
const MOST_KINDS: u64 = 12;

#[derive(Clone)]
pub struct Reference {
    /// Places among the tables, and among the target's keys.
    pub table: usize,
    pub target: usize,
    pub key: usize,
    /// One for each column of the key.
    pub columns: Vec<Column>,
    /// How many times the columns have a value, and how many of those are in the target.
    pub known: u64,
    pub found: u64,
    pub reasons: Vec<&'static str>,
}

/// A column that may refer to something, with the keys in which some of its sample was found.
struct Candidate {
    table: usize,
    /// Its place among the table's columns.
    place: usize,
    column: Column,
    matches: Vec<Match>,
}

struct Match {
    target: usize,
    key: usize,
    found: HashSet<Atom>,
    names: Evidence,
    values: Evidence,
    /// Settles ties.
    coverage: f64,
}

/// In the order of the tables and their columns.
pub async fn find(engine: &Engine, tables: &[Table]) -> Result<Vec<Reference>> {
    let mut candidates = candidates(engine, tables).await?;
    for (target, table) in tables.iter().enumerate() {
        for key in 0..table.keys.len() {
            look_up(engine, tables, target, key, &mut candidates).await?;
        }
    }
    let mut references: Vec<Reference> = Vec::new();
    for candidate in &candidates {
        let Candidate { table, column, .. } = candidate;
        let is_split = |it: &Reference| it.table == *table && it.columns[0].field == column.field;
        if column.only_where.is_none() && references.iter().any(is_split) {
            continue;
        }
        for chosen in candidate.choose() {
            let reasons = [chosen.values.reason, chosen.names.reason].into_iter().flatten().collect();
            let mut reference = Reference::new(*table, vec![column.clone()], chosen.target, chosen.key, reasons);
            reference.count(engine, tables).await?;
            if reference.found > 0 && !reference.is_own_key(engine, tables).await? {
                references.push(reference);
            }
        }
    }
    // What has the same two ends as a link is about those ends, and not about the link.
    let is_reference =
        |table, key: &&Column| references.iter().any(|it| it.table == table && it.columns[0].field == key.field);
    let mut composites = composite::find(engine, tables).await?;
    composites.retain(|it| !it.key_columns(tables).iter().all(|key| is_reference(it.target, key)));
    references.extend(composites);
    let is_needed = |it: &&Reference| !references.iter().any(|other| it.follows_from(other, tables));
    let place = |it: &Reference| tables[it.table].columns.iter().position(|column| column.field == it.columns[0].field);
    Ok(references.iter().filter(is_needed).sorted_by_key(|it| (it.table, place(it))).cloned().collect())
}

/// Every column that could identify something. One with a field beside it that says what, is first tried kind by kind.
async fn candidates(engine: &Engine, tables: &[Table]) -> Result<Vec<Candidate>> {
    let mut candidates = Vec::new();
    for (index, table) in tables.iter().enumerate() {
        for (place, column) in table.columns.iter().enumerate() {
            if !column.can_identify() {
                continue;
            }
            let candidate = |column| Candidate { table: index, place, column, matches: Vec::new() };
            let kinds = table.columns.iter().find(|other| tells_kind(other, column, tables));
            if let Some(kinds) = kinds.filter(|_| table.rank_of(place) != Some(Rank::Own)) {
                for kind in &kinds.sample {
                    let Atom::Text(kind) = kind else { continue };
                    let mut part = Column { only_where: Some((kinds.field.clone(), kind.clone())), ..column.clone() };
                    part.name.stem = words::of_table(kind);
                    profile::measure(engine, table, &mut part).await?;
                    candidates.push(candidate(part));
                }
            }
            candidates.push(candidate(column.clone()));
        }
    }
    Ok(candidates)
}

/// As `owner_type` does for `owner_id`, if its values are names of tables.
fn tells_kind(kinds: &Column, column: &Column, tables: &[Table]) -> bool {
    let names_table = |stem: &[String]| tables.iter().any(|table| words::end_with(stem, &table.words));
    let Some((last, subject)) = kinds.name.words.split_last() else { return false };
    let (mine, theirs) = (&column.field, &kinds.field);
    let is_beside = mine.lists == theirs.lists
        && mine.path.split_last().map(|it| it.1) == theirs.path.split_last().map(|it| it.1)
        && mine != theirs;
    let is_about = match subject {
        [] => column.name.marker == Marker::Id && !column.name.is_role() || column.name.words.len() == 1,
        subject => subject == column.name.stem,
    };
    is_beside
        && is_about
        && has(KINDS, last)
        && kinds.class == Class::Text
        && kinds.distinct <= MOST_KINDS
        && !names_table(&column.name.stem)
        && kinds.sample.iter().any(|kind| matches!(kind, Atom::Text(kind) if names_table(&words::of_table(kind))))
}

/// Looks up the samples of all candidates in one key, with one query.
async fn look_up(engine: &Engine, tables: &[Table], target: usize, key: usize, all: &mut [Candidate]) -> Result<()> {
    let table = &tables[target];
    let [key_column] = table.columns_of(&table.keys[key])[..] else { return Ok(()) };
    let mut probes = HashSet::new();
    let mut hopeful = Vec::new();
    for (index, candidate) in all.iter().enumerate() {
        let (own, column) = (&tables[candidate.table], &candidate.column);
        let (column_rank, key_rank) = (own.rank_of(candidate.place), table.keys[key].rank);
        let pair = Pair { table: own, column, column_rank, target: table, key: key_column, key_rank };
        if let Some(names) = pair.of_names(tables).filter(|_| column.can_match(key_column)) {
            probes.extend(pair.probes());
            hopeful.push((index, pair, names));
        }
    }
    if probes.is_empty() {
        return Ok(());
    }
    let present = if key_column.is_dense() {
        probes
    } else {
        let value = key_column.comparable();
        let text = format!("FROM $probes v JOIN {} r ON {value} = v SELECT VALUE v", table.quoted());
        let parameters = vec![("probes".to_owned(), Value::Array(probes.iter().map(Atom::value).collect()))];
        query::items_with(engine, &text, parameters).await?.iter().filter_map(Atom::of).collect()
    };

    let mut matches = Vec::new();
    for (index, pair, names) in hopeful {
        let found = pair.column.sample.iter().filter(|atom| present.contains(atom)).collect_vec();
        if found.iter().any(|atom| !atom.is_placeholder()) || !found.is_empty() && names.is_telling() {
            let values = pair.of_values(&found, &present);
            let coverage = pair.coverage();
            matches.push((
                index,
                Match { target, key, found: found.into_iter().cloned().collect(), names, values, coverage },
            ));
        }
    }
    for (index, found) in matches {
        all[index].matches.push(found);
    }
    Ok(())
}

impl Match {
    fn bits(&self) -> f64 {
        self.names.bits + self.values.bits
    }
}

impl Candidate {
    /// The best key that has its values, or else several that share them out.
    fn choose(&self) -> Vec<&Match> {
        let sample = self.column.sample.iter().filter(|atom| !atom.is_placeholder()).collect_vec();
        let share = |matches: &[&Match]| {
            let found = sample.iter().filter(|atom| matches.iter().any(|it| it.found.contains(atom))).count();
            if sample.is_empty() { 1.0 } else { found as f64 / sample.len() as f64 }
        };
        // Numbers that run past the end of a key seem to end just where it does, so each that is not found counts against it.
        let weight = |it: &Match| match share(&[it]) {
            1.0 => it.bits() + it.coverage,
            _ if it.names.is_telling() => it.bits() - 2.0,
            share => it.bits() - 2.0 - 40.0 * (1.0 - share),
        };
        let is_enough = |it: &&Match| {
            let is_distinctive = it.values.bits >= 20.0;
            share(&[it]) >= if it.names.is_telling() || is_distinctive { LEAST_IF_NAMED } else { LEAST_OTHERWISE }
        };
        let likely = self.matches.iter().filter(|it| it.bits() > 0.0).sorted_by(|a, b| b.bits().total_cmp(&a.bits()));
        let best = likely.clone().filter(is_enough).filter(|it| weight(it) > 0.0).rev();
        let best = best.max_by(|a, b| weight(a).total_cmp(&weight(b)));

        let mut chosen = Vec::from_iter(best);
        for other in likely {
            if chosen.iter().all(|it| it.target != other.target && it.found.is_disjoint(&other.found)) {
                chosen.push(other);
            }
        }
        if best.is_none() && (chosen.len() < 2 || share(&chosen) < LEAST_OTHERWISE) {
            chosen.clear();
        }
        chosen
    }
}

impl Reference {
    pub fn new(table: usize, columns: Vec<Column>, target: usize, key: usize, reasons: Vec<&'static str>) -> Self {
        Self { table, target, key, columns, known: 0, found: 0, reasons }
    }

    pub fn key_columns<'a>(&self, tables: &'a [Table]) -> Vec<&'a Column> {
        tables[self.target].columns_of(&tables[self.target].keys[self.key])
    }

    /// The test that `variable`, a row of the target, is the one referred to.
    pub fn condition(&self, tables: &[Table], variable: &str) -> String {
        let pairs = self.columns.iter().zip(self.key_columns(tables));
        pairs
            .map(|(it, key)| format!("{} = {}", key.field.expression_on(variable), it.converted_for(key)))
            .join(" AND ")
    }

    /// Counts over all rows, in the way that the graph will match them.
    pub async fn count(&mut self, engine: &Engine, tables: &[Table]) -> Result<()> {
        let clauses = tables[self.table].clauses(&self.columns.iter().collect_vec());
        self.known = match &self.columns[..] {
            [only] => only.known,
            _ => query::count(engine, &clauses).await?,
        };
        if let ([column], [key]) = (&self.columns[..], &self.key_columns(tables)[..])
            && let (Some(values), Some(keys)) = (column.range, key.range)
            && key.class == Class::Integer
            && key.is_dense()
            && keys.0 <= values.0
            && values.1 <= keys.1
        {
            self.found = self.known;
            return Ok(());
        }
        let (target, condition) = (tables[self.target].quoted(), self.condition(tables, "v"));
        let found = format!("{clauses} AND EXISTS (FROM {target} v WHERE {condition} SELECT VALUE 1)");
        self.found = query::count(engine, &found).await?;
        Ok(())
    }

    /// Whether nearly every row refers to itself, so that this is just a copy of its key.
    async fn is_own_key(&self, engine: &Engine, tables: &[Table]) -> Result<bool> {
        if self.table != self.target {
            return Ok(false);
        }
        let clauses = tables[self.table].clauses(&self.columns.iter().collect_vec());
        let same = query::count(engine, &format!("{clauses} AND {}", self.condition(tables, "r"))).await?;
        Ok(same * 100 >= self.found * 98)
    }

    /// Whether `other` says all that this does.
    fn follows_from(&self, other: &Self, tables: &[Table]) -> bool {
        let has_field = |columns: &[&Column], column: &Column| columns.iter().any(|it| it.field == column.field);
        let (mine, theirs) = (self.columns.iter().collect_vec(), other.columns.iter().collect_vec());
        if (self.table, self.target) == (other.target, other.table) && self.table != self.target {
            // Two tables with the same keys refer to each other. The one with fewer rows, or else the later, is the addition.
            let is_mutual = other.key_columns(tables).iter().all(|key| has_field(&mine, key))
                && self.key_columns(tables).iter().all(|key| has_field(&theirs, key));
            return is_mutual && (tables[self.table].rows, other.table) > (tables[other.table].rows, self.table);
        }
        let ([column], true) = (&mine[..], self.table == other.table) else { return false };
        let table = &tables[self.table];
        if theirs.len() > 1 {
            let is_in_own_key = table.keys.first().is_some_and(|key| has_field(&table.columns_of(key), column));
            return has_field(&theirs, column) && !is_in_own_key;
        }
        // `customer_name` is copied beside `customer_id`.
        let subject = |it: &Self| {
            let (name, key) = (&it.columns[0].name, &it.key_columns(tables)[0].name);
            let own =
                name.stem.iter().filter(|word| !key.words.contains(word) && !tables[it.target].words.contains(word));
            let own = own.cloned().collect_vec();
            let around = name.context.iter().filter(|word| !tables[it.target].words.contains(word));
            around.cloned().chain(own).collect_vec()
        };
        self.target == other.target
            && self.key > other.key
            && column.field.lists == theirs[0].field.lists
            && subject(self) == subject(other)
    }
}
