//! What Tab offers. Names are asked of the server each time, so they are never stale.

use std::time::Duration;

use futures::TryStreamExt;
use itertools::Itertools;
use rustyline::completion::{FilenameCompleter, Pair};

use super::tokens::{self, Kind, Token, literal};
use super::{Connection, commands, printable, statement};
use crate::Result;

/// A server that is slow to answer must not freeze the keyboard.
const PATIENCE: Duration = Duration::from_secs(3);

const DATASETS: &str = "FROM information_schema.tables t WHERE t.table_schema != 'information_schema' \
    SELECT VALUE t.table_name";
const DATAVERSES: &str = "FROM information_schema.schemata s SELECT VALUE s.schema_name";
const GRAPHS: &str = "FROM information_schema.graphs g SELECT VALUE g.graph_name";
const VERTEX_LABELS: &str = "FROM information_schema.graph_vertices v SELECT VALUE v.label";
const EDGE_LABELS: &str = "FROM information_schema.graph_edges e SELECT VALUE e.label";
const FIELDS: &str = "FROM information_schema.columns c WHERE c.table_schema != 'information_schema' \
    SELECT VALUE c.column_name";
const FUNCTIONS: &str = "FROM information_schema.routines r SELECT VALUE r.routine_name";

/// Where the word that ends `text` begins, and what could stand there.
pub async fn candidates(connection: &dyn Connection, text: &str) -> rustyline::Result<(usize, Vec<Pair>)> {
    let mut tokens = tokens::tokens(text);
    let typed = match tokens.pop_if(|last| !matches!(last.kind, Kind::Space | Kind::Symbol)) {
        None => "",
        Some(Token { kind: Kind::Word | Kind::Backticked, text, .. }) => text,
        Some(Token { kind: Kind::String, is_closed: false, text: quoted, start }) => return files(quoted, start),
        Some(Token { kind: Kind::Command, text: line, start, .. }) => match line.split_once(' ') {
            None => return Ok((start + 1, matching(commands::names().map(str::to_owned), &line[1..]))),
            Some((".read", _)) => return files(line, start),
            Some((command @ (".describe" | ".graphs"), name)) => {
                let names = names(connection, if command == ".graphs" { GRAPHS } else { DATASETS }).await;
                return Ok((text.len() - name.len(), matching(names, name)));
            }
            Some(_) => return Ok((0, Vec::new())),
        },
        Some(_) => return Ok((0, Vec::new())),
    };
    tokens.retain(|token| !token.is_blank());

    let names = async |query: &str| names(connection, query).await;
    let keyword =
        |word: &str| if typed.starts_with(char::is_lowercase) { word.to_lowercase() } else { word.to_owned() };
    let is_after = |words: &str| tokens.last().is_some_and(|last| words.split(' ').any(|word| last.is(word)));
    let offered = match innermost_bracket(&tokens) {
        Some("(") if is_after(": | ^") => names(VERTEX_LABELS).await,
        Some("[") if is_after(": | ^ /") => names(EDGE_LABELS).await,
        _ if is_after("GRAPH") => names(GRAPHS).await,
        _ if is_after("USE DATAVERSE") => names(DATAVERSES).await,
        _ if is_after("FROM") => [names(DATASETS).await, vec![keyword("GRAPH")]].concat(),
        _ if is_after("JOIN INTO DATASET VIEW DESCRIBE") => names(DATASETS).await,
        _ if is_after(".") && tokens.len() > 1 => {
            let dataverse = literal(tokens[tokens.len() - 2].text.trim_matches('`'));
            let query = format!(
                "FROM information_schema.tables t WHERE t.table_schema = {dataverse} SELECT VALUE t.table_name"
            );
            let datasets = names(&query).await;
            if datasets.is_empty() { names(FIELDS).await } else { datasets }
        }
        _ if typed.is_empty() => Vec::new(),
        _ => {
            let functions = names(FUNCTIONS).await.into_iter().map(|name| format!("{}(", name.trim_matches('`')));
            tokens::keywords().map(keyword).chain(functions).chain(names(DATASETS).await).collect()
        }
    };
    Ok((text.len() - typed.len(), matching(offered, typed)))
}

fn matching(offered: impl IntoIterator<Item = String>, typed: &str) -> Vec<Pair> {
    let bare = |name: &str| name.trim_start_matches('`').to_lowercase();
    let found = offered.into_iter().filter(|name| bare(name).starts_with(&bare(typed))).sorted().dedup();
    found.map(|name| Pair { display: name.clone(), replacement: name }).collect()
}

/// Local files, for the path that ends `text`, which begins at `start`.
fn files(text: &str, start: usize) -> rustyline::Result<(usize, Vec<Pair>)> {
    let (at, mut found) = FilenameCompleter::new().complete_path(text, text.len())?;
    found.retain(|file| printable(&file.replacement) == file.replacement);
    Ok((start + at, found))
}

/// The bracket of the vertex or edge that the text ends in, if any. Round ones inside an edge only group its labels.
fn innermost_bracket<'a>(tokens: &[Token<'a>]) -> Option<&'a str> {
    let mut open = Vec::new();
    for token in tokens {
        match token.text {
            "(" if open.last() == Some(&"[") => open.push("["),
            "(" | "[" | "{" => open.push(token.text),
            ")" | "]" | "}" => drop(open.pop()),
            _ => {}
        }
    }
    open.pop()
}

fn quoted(name: &str) -> String {
    let is_plain = name.starts_with(|it: char| it.is_ascii_alphabetic() || it == '_')
        && name.chars().all(|it| it.is_ascii() && tokens::is_in_word(it))
        && !tokens::is_keyword(name);
    let escaped = name.replace('\\', "\\\\").replace('`', "\\`").replace('\n', "\\n");
    if is_plain { escaped } else { format!("`{}`", printable(&escaped)) }
}

/// As a statement must write them. None if the server cannot say.
async fn names(connection: &dyn Connection, query: &str) -> Vec<String> {
    let names = tokio::time::timeout(PATIENCE, strings(connection, query)).await;
    names.ok().and_then(Result::ok).unwrap_or_default().iter().map(|name| quoted(name)).collect()
}

async fn strings(connection: &dyn Connection, query: &str) -> Result<Vec<String>> {
    let mut rows = connection.execute_as_json(query).await?;
    let mut strings = Vec::new();
    while let Some(batch) = rows.batches.try_next().await? {
        strings.extend(statement::texts(&batch)?.filter_map(|json| serde_json::from_str::<String>(json).ok()));
    }
    Ok(strings)
}
