//! Which files make one table: a file alone, numbered pieces, or a folder with its partitions.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use arrow::datatypes::DataType;
use itertools::Itertools;
use quiver_engine::Engine;
use quiver_model::{Error, Result};

use crate::vocabulary::{COLLECTIONS, PIECES, has};
use crate::{query, words};

/// The files of one table.
pub struct Source {
    pub name: String,
    pub location: String,
}

pub async fn sources(engine: &Engine, paths: &[String]) -> Result<Vec<Source>> {
    let mut files = BTreeSet::new();
    for path in paths {
        let found = engine.list_files(path).await?;
        if !found.iter().any(|file| is_data(file)) {
            return Err(Error::not_found(format!("there is no Parquet, JSON, CSV or TSV file at `{path}`")));
        }
        files.extend(found.into_iter().filter(|file| is_data(file)));
    }
    let mut folders: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for file in &files {
        folders.entry(home(file)).or_default().push(file);
    }

    let is_only_folder = folders.len() == 1;
    let mut sources = Vec::new();
    for (folder, files) in folders {
        let mut groups: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for file in &files {
            groups.entry(series(file)).or_default().push(file);
        }
        let is_collection = is_only_folder || has(COLLECTIONS, &words::singular(&last_part(folder).to_lowercase()));
        if groups.len() > 1 && !is_collection && are_alike(engine, &files).await {
            groups = BTreeMap::from([(String::new(), files)]);
        }
        let has_others = groups.len() > 1;
        for (series, files) in groups {
            let name = if series.is_empty() { last_part(folder) } else { &series };
            match files[..] {
                [file] if folder == parent(file) && (has_others || !series.is_empty()) => {
                    sources.push(Source::file(file))
                }
                _ if series.is_empty() || are_alike(engine, &files).await => {
                    sources.push(Source::new(name, location(engine, folder, &files).await));
                }
                _ => sources.extend(files.into_iter().map(Source::file)),
            }
        }
    }
    Ok(sources)
}

/// A name for all of `paths` together: that of the folder which they are, or are in.
pub fn common_name(paths: &[String]) -> String {
    let first = paths.first().map_or(".", String::as_str);
    let first = std::fs::canonicalize(first).map_or(first.to_owned(), |path| path.to_string_lossy().into_owned());
    let mut folders =
        Path::new(&first).iter().rev().filter_map(|part| part.to_str()).skip(usize::from(paths.len() > 1));
    identifier(folders.find(|part| !is_data(part) && !part.contains('*')).unwrap_or_default())
}

impl Source {
    fn new(name: &str, location: String) -> Self {
        Self { name: identifier(name), location }
    }

    fn file(file: &str) -> Self {
        Self::new(stem(file), file.to_owned())
    }
}

pub fn identifier(name: &str) -> String {
    let name = name.split(|it: char| !it.is_alphanumeric()).filter(|part| !part.is_empty()).join("_");
    if name.is_empty() { "data".to_owned() } else { name }
}

fn is_data(file: &str) -> bool {
    quiver_engine::FileFormat::of_file(file).is_some()
}

fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

fn last_part(path: &str) -> &str {
    let part = path.rsplit('/').next().unwrap_or(path);
    // Spark writes a table as a folder with the name of a file.
    if is_data(part) { stem(part) } else { part }
}

/// The name of a file, less its format and compression.
fn stem(file: &str) -> &str {
    let mut name = file.rsplit('/').next().unwrap_or(file);
    while let Some((rest, _)) = name.rsplit_once('.').filter(|_| is_data(name)) {
        name = rest;
    }
    name
}

/// The folder of a file, above any partitions such as `year=2031` or `2031/05`.
fn home(file: &str) -> &str {
    let is_partition = |name: &str| name.contains('=') || name.split(['-', '_']).all(words::is_number);
    let mut folder = parent(file);
    while is_partition(last_part(folder)) {
        folder = parent(folder);
    }
    folder
}

/// What the name of a file has in common with the other pieces of its table. Empty for such as `part-0007`.
fn series(file: &str) -> String {
    let is_hex = |part: &&str| part.len() >= 4 && part.chars().all(|it| it.is_ascii_hexdigit());
    let parts = stem(file).split(|it: char| !it.is_alphanumeric()).collect_vec();
    let has_hash = parts.iter().any(|part| is_hex(part) && part.len() >= 6 && part.contains(char::is_numeric));
    let parts = parts.iter().filter(|part| !(has_hash && is_hex(part))).map(|it| it.trim_end_matches(char::is_numeric));
    let parts = parts.filter(|part| !part.is_empty()).collect_vec();
    if parts.iter().all(|part| has(PIECES, &part.to_lowercase())) { String::new() } else { parts.join("_") }
}

/// Whether a few of the files, taken from all over, have much the same fields.
async fn are_alike(engine: &Engine, files: &[&str]) -> bool {
    const COMPARED: usize = 8;
    let mut shapes: Vec<BTreeSet<String>> = Vec::new();
    for file in files.iter().step_by(files.len().div_ceil(COMPARED)) {
        // A file that cannot be read is reported when its table is profiled.
        let Ok(schema) = query::schema(engine, &query::literal(file)).await else { return false };
        if let DataType::Struct(fields) = schema.field(0).data_type() {
            shapes.push(fields.iter().map(|field| field.name().clone()).collect());
        }
    }
    shapes.iter().all(|shape| shape.intersection(&shapes[0]).count() * 10 >= shape.union(&shapes[0]).count() * 7)
}

/// The simplest location that stands for just these files, so that it will take in later pieces too.
async fn location(engine: &Engine, folder: &str, files: &[&str]) -> String {
    let name = files[0].rsplit('/').next().unwrap_or_default();
    let (opening, ending) = (name.split(char::is_numeric).next().unwrap_or_default(), &name[stem(name).len()..]);
    let opening = globset::escape(opening);
    let patterns = [format!("/**/*{ending}"), format!("/{opening}[0-9]*{ending}"), format!("/**/{opening}*")];
    for pattern in [String::new()].into_iter().chain(patterns) {
        let location = format!("{folder}{pattern}");
        if engine.list_files(&location).await.is_ok_and(|found| found.iter().sorted().eq(files)) {
            return location;
        }
    }
    let mut below = files.iter().map(|file| globset::escape(&file[folder.len() + 1..]).replace(',', "[,]"));
    format!("{folder}/{{{}}}", below.join(","))
}
