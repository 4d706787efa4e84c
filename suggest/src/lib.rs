//! `quiver suggest`: from files to a script that defines datasets and a graph over them.
//!
//! 1. [`discover`] sorts the files into tables.
//! 2. [`profile`] counts and samples every field, at any depth, and [`keys`] finds those that tell rows apart.
//! 3. [`references`] looks each sample up in each key, and keeps the matches for which there is enough [`evidence`].
//! 4. [`graph`] decides which tables are vertices and which only link others, and [`script`] writes that down.
//!
//! It reads no file itself. All that it knows comes from queries, so it sees the data just as the script will.

mod composite;
mod discover;
mod evidence;
mod field;
mod graph;
mod keys;
mod profile;
mod query;
mod references;
mod script;
mod table;
mod vocabulary;
mod words;

use quiver_engine::Engine;
use quiver_model::{Error, Result, Status};

pub struct Suggestion {
    pub script: String,
    /// For each file that could not be read, why. The script does without them.
    pub warnings: Vec<String>,
}

/// Each of `paths` is a file, a folder or a glob. `engine` gets scratch definitions, so its catalog should be empty.
pub async fn suggest(engine: &Engine, paths: &[String]) -> Result<Suggestion> {
    let (mut tables, mut warnings) = (Vec::new(), Vec::new());
    let mut names = words::Names::avoiding(field::VARIABLES);
    for source in discover::sources(engine, paths).await? {
        match profile::tables(engine, &source, &mut names).await {
            Ok(found) => tables.extend(found),
            Err(error) if matches!(error.status, Status::InvalidArgument | Status::FailedPrecondition) => {
                warnings.push(format!("left out {}: {}", source.location, error.message.lines().next().unwrap_or("")));
            }
            Err(error) => return Err(error),
        }
    }
    if tables.is_empty() {
        return Err(Error::invalid(format!("no file could be read\n{}", warnings.join("\n"))));
    }
    for index in 0..tables.len() {
        tables[index].keys = keys::find(engine, &tables, index).await?;
    }
    let references = references::find(engine, &tables).await?;
    let graph = graph::Graph::new(&tables, &references);
    let script = script::write(&discover::common_name(paths), &tables, &graph);
    Ok(Suggestion { script, warnings })
}
