//! Which paths and URLs statements may read or write.
//!
//! A local path is judged by where it really leads, once its links are followed. A prefix covers whole names only, so
//! `/data/a` does not cover `/data/ab`. A refusal never tells whether the place exists.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use quiver_model::{Error, Result, Status};
use url::{Origin, Url};

use super::location::absolute;

#[derive(Debug)]
pub(crate) struct Allowed {
    prefixes: Vec<Place>,
    /// Out of reach even under a prefix.
    private: Vec<Place>,
    /// The object-store endpoints that a statement may name.
    endpoints: Vec<Origin>,
}

#[derive(Debug)]
struct Place {
    /// Empty for a local path.
    scheme: String,
    /// A URL's bucket is the first part.
    path: PathBuf,
}

impl Place {
    fn of(text: &str) -> Result<Self> {
        match text.split_once("://") {
            None => Self::local(text),
            Some(("file", path)) => Self::local(path),
            Some((_, path)) if path.starts_with('/') || path.split('/').any(|part| part == "." || part == "..") => {
                Err(Error::invalid(format!("invalid URL `{text}`")))
            }
            Some((scheme, path)) => Ok(Self { scheme: scheme.to_owned(), path: path.into() }),
        }
    }

    /// Follows the links in as much of the path as exists.
    fn local(text: &str) -> Result<Self> {
        let path = PathBuf::from(absolute(text)?);
        let existing = path.ancestors().find(|part| part.symlink_metadata().is_ok()).unwrap_or(&path);
        let real = existing.canonicalize().map_err(|error| Error::invalid(format!("`{text}`: {error}")))?;
        Ok(Self { scheme: String::new(), path: real.join(path.strip_prefix(existing).unwrap_or(&path)) })
    }

    fn covers(&self, other: &Self) -> bool {
        self.scheme == other.scheme && other.path.starts_with(&self.path)
    }
}

impl Allowed {
    pub fn new<'a>(prefixes: &[String], private: impl Iterator<Item = &'a String>) -> Result<Self> {
        let private = private.map(|text| Place::of(text)).collect::<Result<_>>()?;
        let mut allowed = Self { prefixes: Vec::new(), private, endpoints: Vec::new() };
        for prefix in prefixes {
            match endpoint(prefix) {
                Some(origin) => allowed.endpoints.push(origin),
                None => allowed.prefixes.push(Place::of(prefix).map_err(|error| error.context("cannot allow it"))?),
            }
        }
        Ok(allowed)
    }

    pub fn covers(&self, text: &str) -> bool {
        Place::of(text).is_ok_and(|place| {
            self.prefixes.iter().any(|prefix| prefix.covers(&place))
                && !self.private.iter().any(|private| private.covers(&place))
        })
    }

    pub fn check(&self, text: &str, connection: &BTreeMap<String, String>) -> Result<()> {
        if !self.climbs_in_the_open(text) || !self.covers(text) {
            return Err(refused(format_args!("`{text}`")));
        }
        for (name, value) in connection {
            let is_allowed = match name.as_str() {
                "access_key_id" | "secret_access_key" | "session_token" => true,
                // It becomes part of the host's name.
                "region" => value.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-'),
                "endpoint" => endpoint(value).is_some_and(|origin| self.endpoints.contains(&origin)),
                _ => false,
            };
            if !is_allowed {
                return Err(refused(format_args!("the {name} given for `{text}`")));
            }
        }
        Ok(())
    }

    /// Whether each `..` leaves a folder that is no secret. That it worked would otherwise tell that the folder exists.
    fn climbs_in_the_open(&self, text: &str) -> bool {
        let path = Path::new(text.strip_prefix("file://").unwrap_or(text));
        let climbs = path.ancestors().filter(|part| part.components().next_back() == Some(Component::ParentDir));
        climbs.filter_map(Path::parent).all(|folder| {
            folder.components().all(|part| matches!(part, Component::ParentDir | Component::CurDir))
                || self.covers(&folder.to_string_lossy())
        })
    }
}

/// An endpoint is a host and nothing else: a path in it would come before the bucket, and so choose another.
fn endpoint(text: &str) -> Option<Origin> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    let is_plain = !text.split_once("://")?.1.trim_end_matches('/').contains(['/', '\\', '@', '?', '#']);
    is_plain.then(|| url.origin())
}

pub(super) fn refused(what: std::fmt::Arguments<'_>) -> Error {
    Error::new(Status::PermissionDenied, format!("{what} is outside what this server allows; see its `--allow` option"))
}
