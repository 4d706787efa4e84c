//! The lines that begin with a dot.

use std::path::PathBuf;

use itertools::Itertools;

use super::mistake;
use super::render::Mode;
use super::tokens::literal;
use crate::Result;

/// Each with its argument and its job.
const COMMANDS: [(&str, &str, &str); 10] = [
    ("datasets", "", "List the datasets and views"),
    ("describe", "NAME", "List the fields of a dataset, a view, a quoted file or a query"),
    ("functions", "[TEXT]", "List the functions whose names contain the text"),
    ("graphs", "[NAME]", "List the vertices and edges of each graph, or of one"),
    ("help", "", "Show this"),
    ("maxrows", "N|all", "Show at most so many rows of a result, and only count the rest"),
    ("mode", "table|json", "Show results as tables, or in full as JSON"),
    ("quit", "", "Leave"),
    ("read", "FILE", "Run a script"),
    ("reset", "", "Forget each USE, SET and DECLARE"),
];

const DATASETS: &str = "FROM information_schema.tables t WHERE t.table_schema != 'information_schema' \
    SELECT t.table_schema AS dataverse, t.table_name AS name, lower(t.table_type) AS kind, \
    coalesce(string_join(t.primary_key, ', '), '') AS `key` ORDER BY dataverse, name";

const ELEMENTS: &str = "FROM information_schema.graph_vertices v \
    SELECT v.graph_schema, v.graph_name, 0 AS place, '(:' || v.label || ')' AS pattern, \
    string_join(v.primary_key, ', ') AS keys \
    UNION ALL FROM information_schema.graph_edges e \
    SELECT e.graph_schema, e.graph_name, 1 AS place, \
    '(:' || e.source_label || ')-[:' || e.label || ']->(:' || e.destination_label || ')' AS pattern, \
    string_join(e.source_key, ', ') || ' → ' || string_join(e.destination_key, ', ') AS keys";

pub enum Command {
    /// A query on the catalog, all of whose rows are shown.
    List(String),
    Statement(String),
    Print(String),
    MaxRows(usize),
    Mode(Mode),
    Read(PathBuf),
    Reset,
    Quit,
}

pub fn names() -> impl Iterator<Item = &'static str> {
    COMMANDS.iter().map(|(name, ..)| *name)
}

/// A command may be cut short, and the first that fits is meant.
pub fn parse(line: &str) -> Result<Command> {
    let rest = line[1..].trim_end().trim_end_matches(';');
    let (typed, argument) = rest.split_once(char::is_whitespace).map_or((rest, ""), |(name, rest)| (name, rest.trim()));
    let wanted = match typed {
        "tables" => "datasets",
        "exit" => "quit",
        "?" | "" => "help",
        other => other,
    };
    let Some((name, form, _)) = COMMANDS.iter().find(|(name, ..)| name.starts_with(wanted)) else {
        return Err(mistake(format!("there is no command `.{typed}`; .help lists them")));
    };
    let usage = || mistake(format!("usage: .{name} {form}"));
    Ok(match (*name, argument) {
        ("datasets", "") => Command::List(DATASETS.to_owned()),
        ("describe" | "read", "") => return Err(usage()),
        ("describe", subject) => Command::Statement(format!("DESCRIBE {subject}")),
        ("functions", text) => Command::List(format!(
            "FROM information_schema.routines r WHERE contains(lower(r.routine_name), lower({})) \
             SELECT r.signature, r.description ORDER BY r.routine_name",
            literal(text)
        )),
        ("graphs", name) => Command::List(format!(
            "FROM ({ELEMENTS}) e WHERE {} IN ['', e.graph_name] \
             SELECT e.graph_schema AS dataverse, e.graph_name AS `graph`, e.pattern, e.keys \
             ORDER BY e.graph_schema, e.graph_name, e.place, e.pattern",
            literal(name)
        )),
        ("help", _) => {
            let line = |(name, form, job): &(&str, &str, &str)| format!("{:<18} {job}", format!(".{name} {form}"));
            Command::Print(COMMANDS.iter().map(line).join("\n"))
        }
        ("maxrows", "all") => Command::MaxRows(usize::MAX),
        ("maxrows", count) => Command::MaxRows(count.parse().map_err(|_| usage())?),
        ("mode", "table") => Command::Mode(Mode::Table),
        ("mode", "json") => Command::Mode(Mode::Json),
        ("read", path) => Command::Read(path.trim_matches(['"', '\'']).replace("\\ ", " ").into()),
        ("reset", "") => Command::Reset,
        ("quit", "") => Command::Quit,
        _ => return Err(usage()),
    })
}
