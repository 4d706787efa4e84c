//! Which files a statement means, and how they are written. These shapes are part of the store's format.

use std::collections::BTreeMap;

use quiver_model::{Error, Result, did_you_mean};
use serde::{Deserialize, Serialize};

const OPTIONS: [&str; 8] = ["format", "delimiter", "quote", "header", "null", "encoding", "skip", "decimal"];

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FileSet {
    /// Each is a file, a folder or a glob, as a path or a URL.
    pub paths: Vec<String>,
    pub options: FileOptions,
}

/// What is left out comes from each file's name, or is the format's usual choice.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FileOptions {
    pub format: Option<Format>,
    pub delimiter: Option<u8>,
    pub quote: Option<u8>,
    pub header: Option<bool>,
    /// The text that stands for NULL.
    pub null: Option<String>,
    /// A label of the Encoding Standard, such as `windows-1252`.
    pub encoding: Option<String>,
    /// How many lines lie above the table.
    pub skip: Option<u32>,
    /// The decimal mark of delimited text: a point or a comma.
    pub decimal: Option<char>,
    /// Settings of the object store's client, by `object_store`'s names. They override the environment.
    pub connection: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Format {
    Parquet,
    Json,
    Csv,
    Tsv,
}

impl Format {
    /// The format that the name of a file says it has.
    pub fn of_file(name: &str) -> Option<Self> {
        FileOptions::default().format_of(name).ok()
    }

    fn named(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "parquet" | "parq" | "pq" => Self::Parquet,
            "json" | "jsonl" | "ndjson" | "adm" => Self::Json,
            "csv" | "delimited-text" => Self::Csv,
            "tsv" | "tab" => Self::Tsv,
            _ => return None,
        })
    }
}

impl FileOptions {
    /// Sets an option by the name that `WITH {…}` and adapters give it.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let wrong = |wanted: &str| Error::invalid(format!("the option `{name}` must be {wanted}, not \"{value}\""));
        let character = || match value.as_bytes() {
            b"\\t" => Ok(b'\t'),
            [byte] if !matches!(byte, b'\n' | b'\r') => Ok(*byte),
            _ => Err(wrong("one ASCII character")),
        };
        match name.to_ascii_lowercase().as_str() {
            "format" => self.format = Some(Format::named(value).ok_or_else(|| wrong("parquet, json, csv or tsv"))?),
            "delimiter" => self.delimiter = Some(character()?),
            "quote" => self.quote = Some(character()?),
            "header" => self.header = Some(value.to_ascii_lowercase().parse().map_err(|_| wrong("true or false"))?),
            "null" => self.null = Some(value.to_owned()),
            "encoding" => {
                let known = super::encoding::named(value).ok_or_else(|| wrong("one such as utf-16 or windows-1252"))?;
                self.encoding = Some(known.name().to_owned());
            }
            "skip" => self.skip = Some(value.parse().map_err(|_| wrong("a number of lines"))?),
            "decimal" => {
                let mark = value.parse().ok().filter(|mark| matches!(mark, '.' | ','));
                self.decimal = Some(mark.ok_or_else(|| wrong("a point or a comma"))?);
            }
            _ => {
                let near = did_you_mean(name, OPTIONS);
                return Err(Error::invalid(format!("there is no file option `{name}`{near}")));
            }
        }
        Ok(())
    }

    /// The format of the file called `name`.
    pub(crate) fn format_of(&self, name: &str) -> Result<Format> {
        let lower = name.to_ascii_lowercase();
        let plain = [".gz", ".gzip", ".zst", ".zstd"].iter().find_map(|ending| lower.strip_suffix(ending));
        let from_name = || Format::named(plain.unwrap_or(&lower).rsplit_once('.')?.1);
        self.format.or_else(from_name).ok_or_else(|| {
            Error::invalid(format!(
                "cannot tell the format of `{name}` from its name; set the option `format` to parquet, json, csv or tsv"
            ))
        })
    }

    pub(crate) fn delimiter_of(&self, format: Format) -> u8 {
        self.delimiter.unwrap_or(if format == Format::Tsv { b'\t' } else { b',' })
    }
}

impl FileSet {
    /// One file, folder or glob, with no options.
    pub fn at(path: impl Into<String>) -> Self {
        Self { paths: vec![path.into()], options: FileOptions::default() }
    }

    /// Reads AsterixDB's `USING localfs (…)` or `USING s3 (…)`.
    pub fn from_adapter(adapter: &str, properties: &[(String, String)]) -> Result<Self> {
        let is_s3 = adapter.eq_ignore_ascii_case("s3");
        if !is_s3 && !adapter.eq_ignore_ascii_case("localfs") {
            return Err(Error::invalid(format!("there is no adapter `{adapter}`; use localfs or s3")));
        }
        let mut files = Self::default();
        let (mut bucket, mut prefix) = (None, "");
        for (name, value) in properties {
            let mut connect = |setting: &str| drop(files.options.connection.insert(setting.to_owned(), value.clone()));
            match name.as_str() {
                "path" if !is_s3 => files.paths = value.split(',').map(without_host).collect(),
                "container" if is_s3 => bucket = Some(value),
                "definition" if is_s3 => prefix = value.trim_start_matches('/'),
                "accessKeyId" if is_s3 => connect("access_key_id"),
                "secretAccessKey" if is_s3 => connect("secret_access_key"),
                "sessionToken" if is_s3 => connect("session_token"),
                "region" if is_s3 => connect("region"),
                "serviceEndpoint" if is_s3 => connect("endpoint"),
                _ => files.options.set(name, value)?,
            }
        }
        files.paths.extend(bucket.map(|bucket| format!("s3://{bucket}/{prefix}")));
        if files.paths.is_empty() {
            let needed = if is_s3 { "container" } else { "path" };
            return Err(Error::invalid(format!("the adapter {adapter} needs the property `{needed}`")));
        }
        Ok(files)
    }

    /// Makes local paths absolute, so that a stored definition means the same from any working folder.
    pub fn anchored(mut self) -> Result<Self> {
        for path in self.paths.iter_mut().filter(|path| !path.contains("://")) {
            let absolute = std::path::absolute(&*path);
            let absolute = absolute.map_err(|error| Error::invalid(format!("invalid path `{path}`: {error}")))?;
            *path = absolute.to_string_lossy().into_owned();
        }
        Ok(self)
    }
}

fn without_host(path: &str) -> String {
    path.split_once("://").map_or(path, |(_, rest)| rest).trim().to_owned()
}
