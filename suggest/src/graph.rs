//! From tables and references to vertices and edges.

use std::collections::HashMap;

use itertools::Itertools;

use crate::field::{Name, is_role};
use crate::references::Reference;
use crate::table::{Class, Rank, Table};
use crate::vocabulary::{DESTINATIONS, RELATIONS, SOURCES, has, has_any};
use crate::words::{self, Names};

pub struct Graph<'a> {
    /// For each table, if its rows are vertices.
    pub vertices: Vec<Option<Vertex>>,
    pub edges: Vec<Edge<'a>>,
}

pub struct Vertex {
    pub label: String,
    /// Its place among the table's keys.
    pub key: usize,
}

pub struct Edge<'a> {
    pub label: String,
    /// `None` if the edge starts at the row that holds the reference.
    pub source: Option<&'a Reference>,
    pub destination: &'a Reference,
}

impl Edge<'_> {
    pub fn source_table(&self) -> usize {
        self.source.map_or(self.destination.table, |source| source.target)
    }
}

impl<'a> Graph<'a> {
    pub fn new(tables: &[Table], references: &'a [Reference]) -> Self {
        let mut graph = Self { vertices: Vec::new(), edges: Vec::new() };
        let mut labels = Names::default();
        for (index, table) in tables.iter().enumerate() {
            // The references of one field go together, as they may lead into several tables.
            let outgoing = references.iter().filter(|it| it.table == index);
            let fields = outgoing.chunk_by(|it| it.columns.iter().map(|column| &column.field).collect_vec());
            let mut fields = fields.into_iter().map(|(_, same)| same.collect_vec()).collect_vec();
            let used_key = references.iter().filter(|it| it.target == index).map(|it| it.key).min();

            if used_key.is_none()
                && is_link(tables, table, &fields)
                && let Some(start) = start(&fields)
            {
                let sources = fields.remove(start);
                for (source, destination) in sources.into_iter().cartesian_product(fields.concat()) {
                    let mut words = words::split(&table.name);
                    words.extend(if fields.len() > 1 { subject(tables, destination) } else { Vec::new() });
                    graph.edges.push(Edge { label: words.join("_"), source: Some(source), destination });
                }
                graph.vertices.push(None);
            } else if table.keys.is_empty() {
                graph.vertices.push(None);
            } else {
                let label = labels.claim(&words::pascal_case(&table.words));
                graph.vertices.push(Some(Vertex { label, key: used_key.unwrap_or(0) }));
                let edge = |destination| Edge { label: verb(subject(tables, destination)), source: None, destination };
                graph.edges.extend(fields.into_iter().flatten().map(edge));
            }
        }
        let mut labels: HashMap<_, Names> = HashMap::new();
        for edge in &mut graph.edges {
            let taken = labels.entry((edge.source_table(), edge.destination.target)).or_default();
            edge.label = taken.claim(&edge.label.to_uppercase());
        }
        graph
    }
}

/// Whether the rows of a table that nothing refers to only connect other rows.
fn is_link(tables: &[Table], table: &Table, fields: &[Vec<&Reference>]) -> bool {
    let is_reference = |place: &usize| {
        fields.iter().flatten().flat_map(|it| &it.columns).any(|column| {
            let field = &table.columns[*place].field;
            column.field == *field || column.only_where.as_ref().is_some_and(|(kinds, _)| kinds == field)
        })
    };
    let own_key = table.keys.iter().find(|key| key.rank <= Rank::Natural && !is_reference(&key.columns[0]));
    match (own_key, fields) {
        // A row with more ends is better as a vertex, if it can be one.
        (None, _) => fields.len() == 2 || fields.len() > 2 && table.keys.is_empty(),
        // Some schemas give every table an `id`.
        (Some(key), [first, second]) if fields.iter().all(|it| !it[0].columns[0].field.is_listed()) => {
            let (first, second) = (first[0], second[0]);
            let mut others =
                (0..table.columns.len()).filter(|place| !key.columns.contains(place) && !is_reference(place));
            let is_named_after = |it: &Reference| tables[it.target].words.iter().all(|word| table.words.contains(word));
            let has_end = |words| [first, second].iter().any(|it| has_any(words, &it.columns[0].name.stem));
            first.target != second.target && is_named_after(first) && is_named_after(second)
                || first.target == second.target && has_end(SOURCES) && has_end(DESTINATIONS)
                || key.rank == Rank::Own && others.all(|place| table.columns[place].class == Class::Instant)
        }
        _ => false,
    }
}

/// Which field of a link table its edges start from.
fn start(fields: &[Vec<&Reference>]) -> Option<usize> {
    let single = fields.iter().positions(|it| it[0].columns.iter().all(|column| !column.field.is_listed()));
    single.min_by_key(|place| {
        let says = |words| fields[*place][0].columns.iter().any(|column| has_any(words, &column.name.stem));
        (!says(SOURCES), says(DESTINATIONS))
    })
}

/// What the field calls the thing that it refers to.
fn subject(tables: &[Table], reference: &Reference) -> Vec<String> {
    let target = &tables[reference.target].words;
    let keys = reference.key_columns(tables);
    let is_key_word = |word: &String| !target.contains(word) && keys.iter().any(|key| key.name.words.contains(word));
    let column = &reference.columns[reference.columns.len() - 1];
    let name = Name::of(&column.field);
    if words::end_with(&name.context, target) {
        return name.context;
    }
    // Spelled as in the data, unless that is a list: `reports_to`, but `tag` for `tags`.
    let written = column.field.names().flat_map(|name| words::split(name)).collect_vec();
    let spelled = |(place, word): (usize, &String)| {
        let as_written = written.iter().find(|it| words::singular(it) == *word).filter(|_| place + 1 < name.stem.len());
        as_written.unwrap_or(word).clone()
    };
    let is_prefix = |place: usize, word: &str| word.len() == 1 || place == 0 && word.len() == 2 && !is_role(word);
    let own = name
        .stem
        .iter()
        .enumerate()
        .filter(|(place, word)| !is_prefix(*place, word) && !is_key_word(word))
        .map(spelled);
    [own.collect(), name.context.clone()].into_iter().find(|words: &Vec<_>| !words.is_empty()).unwrap_or(target.clone())
}

/// `HAS_OWNER` for `owner`, but `CREATED_BY` and `DEPENDS_ON` as they are.
fn verb(mut subject: Vec<String>) -> String {
    let is_phrase = subject.iter().any(|word| has(RELATIONS, word) && word.len() <= 4 || has("by to from has", word));
    if !is_phrase || subject.first().is_some_and(|word| has("home away", word)) {
        subject.insert(0, "has".to_owned());
    }
    subject.join("_")
}
