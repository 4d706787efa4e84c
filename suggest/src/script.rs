//! Writes the definitions.

use itertools::Itertools;
use quiver_syntax::quote_name;

use crate::graph::{Edge, Graph, Vertex};
use crate::references::Reference;
use crate::table::{Column, Origin, Table};
use crate::words::Names;

pub fn write(name: &str, tables: &[Table], graph: &Graph) -> String {
    let script = Script { tables, graph };
    let mut lines = vec![
        "-- Suggested from the names, types and values in the files. Check the evidence, and rename as you like."
            .to_owned(),
    ];
    lines.extend((0..tables.len()).map(|index| script.dataset(index)));

    let vertices = tables.iter().zip(&graph.vertices).filter_map(|(table, it)| Some(vertex(table, it.as_ref()?)));
    let elements = vertices.chain(graph.edges.iter().map(|edge| script.edge(edge))).join(",\n");
    lines.push(match elements.is_empty() {
        true => "\n-- No table has a key, so there is no graph to suggest.".to_owned(),
        false => format!("\nCREATE GRAPH {} AS\n{elements};", quote_name(name)),
    });
    lines.join("\n") + "\n"
}

struct Script<'a> {
    tables: &'a [Table],
    graph: &'a Graph<'a>,
}

/// How the body of an edge gets the key of one of its ends.
struct End {
    /// An expression for each column of the vertex's key.
    values: Vec<String>,
    /// Needed where the data refers to a second key of the table.
    join: Option<String>,
}

impl Script<'_> {
    fn dataset(&self, index: usize) -> String {
        let table = &self.tables[index];
        let vertex = self.graph.vertices[index].as_ref();
        let is_used = vertex.is_some() || self.graph.edges.iter().any(|edge| edge.destination.table == index);
        let note = if is_used || table.columns.is_empty() { "" } else { " -- Not in the graph: it has no key." };
        match &table.origin {
            Origin::Files(location) => {
                let key = vertex.map(|it| format!(" PRIMARY KEY {}", key_fields(table, it))).unwrap_or_default();
                format!("CREATE EXTERNAL DATASET {} FROM {location}{key};{note}", table.quoted())
            }
            Origin::View(query) => format!("CREATE VIEW {} AS {query};{note}", table.quoted()),
        }
    }

    fn vertex(&self, table: usize) -> &Vertex {
        self.graph.vertices[table].as_ref().expect("a table at the end of an edge is a vertex")
    }

    fn edge(&self, edge: &Edge) -> String {
        let references = edge.source.into_iter().chain([edge.destination]).collect_vec();
        let evidence: String = references.iter().map(|it| format!("  -- {}\n", self.evidence(it))).collect();
        let label = |table| quote_name(&self.vertex(table).label);
        let (from, to) = (label(edge.source_table()), label(edge.destination.target));
        format!("\n{evidence}  EDGE (:{from})-[:{}]->(:{to}) {}", quote_name(&edge.label), self.body(edge, &references))
    }

    /// The keys of an edge, and what follows them.
    fn body(&self, edge: &Edge, references: &[&Reference]) -> String {
        let table = &self.tables[edge.destination.table];
        let source = match edge.source {
            Some(source) => self.end(source, "u"),
            None => End { values: self.key_values(edge.destination.table, "r"), join: None },
        };
        let ends = [source, self.end(edge.destination, "v")];
        let columns = references.iter().flat_map(|it| &it.columns).collect_vec();
        let conditions = columns.iter().filter_map(|column| column.condition()).join(" AND ");

        let as_fields = |end: &End| {
            end.values.iter().map(|it| it.strip_prefix("r.")).collect::<Option<Vec<_>>>().map(|it| it.join(", "))
        };
        if let (Some(source), Some(destination), "") = (as_fields(&ends[0]), as_fields(&ends[1]), &*conditions) {
            return format!("SOURCE KEY ({source}) DESTINATION KEY ({destination}) AS {}", table.quoted());
        }

        let mut names =
            Names::avoiding(table.columns.iter().filter_map(|it| it.field.path.first().map(String::as_str)));
        let mut outputs = Vec::new();
        let [source, destination] = [(&ends[0], "from_key"), (&ends[1], "to_key")].map(|(end, wanted)| {
            let named = end.values.iter().map(|value| (value, names.claim(wanted))).collect_vec();
            outputs.extend(named.iter().map(|(value, name)| format!("{value} AS {name}")));
            named.into_iter().map(|(_, name)| name).join(", ")
        });
        let deepest = columns.iter().map(|it| &it.field).max_by_key(|it| it.lists.len()).cloned().unwrap_or_default();
        // The edge has the other fields of the object that it stands for.
        if deepest.is_listed() && !deepest.path.is_empty() {
            outputs.push(format!("{}.*", deepest.variable()));
        } else if edge.source.is_some() && !deepest.is_listed() {
            outputs.push("r.*".to_owned());
        }
        let joins: String = ends.iter().filter_map(|end| end.join.as_deref()).collect();
        let filter = if conditions.is_empty() { conditions } else { format!(" WHERE {conditions}") };
        format!(
            "SOURCE KEY ({source}) DESTINATION KEY ({destination})\n    AS (FROM {} r{}{joins}{filter} SELECT {})",
            table.quoted(),
            deepest.unnests(),
            outputs.join(", ")
        )
    }

    fn end(&self, reference: &Reference, variable: &str) -> End {
        if reference.key == self.vertex(reference.target).key {
            let pairs = reference.columns.iter().zip(reference.key_columns(self.tables));
            return End { values: pairs.map(|(column, key)| column.converted_for(key)).collect(), join: None };
        }
        let (target, condition) = (self.tables[reference.target].quoted(), reference.condition(self.tables, variable));
        End {
            values: self.key_values(reference.target, variable),
            join: Some(format!(" JOIN {target} {variable} ON {condition}")),
        }
    }

    fn key_values(&self, index: usize, variable: &str) -> Vec<String> {
        let table = &self.tables[index];
        let columns = table.columns_of(&table.keys[self.vertex(index).key]);
        columns.iter().map(|column| column.field.expression_on(variable)).collect()
    }

    fn evidence(&self, reference: &Reference) -> String {
        let place = |table: usize, columns: &[&Column]| {
            let (table, fields) = (self.tables[table].quoted(), columns.iter().map(|it| &it.field).join(", "));
            if columns.len() == 1 { format!("{table}.{fields}") } else { format!("{table}({fields})") }
        };
        let Reference { known, found, reasons, .. } = reference;
        let share = match known == found {
            true => format!("all {} values", grouped(*known)),
            false => format!("{} of {} values", grouped(*found), grouped(*known)),
        };
        let kind = reference.columns[0].only_where.as_ref().map(|(field, _)| format!(" with this {field}"));
        format!(
            "{}: {share}{} are in {}{}.",
            place(reference.table, &reference.columns.iter().collect_vec()),
            kind.unwrap_or_default(),
            place(reference.target, &reference.key_columns(self.tables)),
            reasons.iter().map(|reason| format!(". {reason}")).join(""),
        )
    }
}

fn vertex(table: &Table, vertex: &Vertex) -> String {
    let note = match table.columns_of(&table.keys[vertex.key])[..] {
        [key] if key.distinct < table.rows => {
            format!("  -- Only {} different keys in {} rows.\n", grouped(key.distinct), grouped(table.rows))
        }
        _ => String::new(),
    };
    let (label, key) = (quote_name(&vertex.label), key_fields(table, vertex));
    format!("{note}  VERTEX (:{label}) PRIMARY KEY ({key}) AS {}", table.quoted())
}

fn key_fields(table: &Table, vertex: &Vertex) -> String {
    table.columns_of(&table.keys[vertex.key]).iter().map(|column| &column.field).join(", ")
}

/// With commas between the thousands.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
