//! One version of the catalog as a file. Its name and shape are part of the store's format.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectMeta;
use object_store::path::Path as StorePath;
use quiver_model::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Catalog, Contents, Entry, EntryId};
use crate::errors::{FORMAT_VERSION, check_format};
use crate::store::{Folder, Store};

/// Lists stand for maps, as JSON's keys can only be strings.
#[derive(Serialize, Deserialize)]
struct VersionFile {
    format: u32,
    /// Tells a writer's own file from an equal one of another's.
    commit: String,
    dataverses: BTreeSet<String>,
    entries: Vec<(EntryId, Arc<Entry>)>,
    contents: Vec<(EntryId, Contents)>,
}

/// What every format has.
#[derive(Deserialize)]
struct Header {
    format: u32,
}

pub(super) fn path_of(store: &Store, version: u64) -> StorePath {
    store.path(Folder::Catalog, &format!("{version:020}.json"))
}

pub(super) fn number_of(file: &ObjectMeta) -> Option<u64> {
    file.location.filename()?.strip_suffix(".json").filter(|digits| digits.len() == 20)?.parse().ok()
}

pub(super) fn encode(catalog: &Catalog) -> Result<Bytes> {
    let file = VersionFile {
        format: FORMAT_VERSION,
        commit: uuid::Uuid::new_v4().to_string(),
        dataverses: catalog.dataverses.clone(),
        entries: catalog.entries.clone().into_iter().collect(),
        contents: catalog.contents.clone().into_iter().collect(),
    };
    serde_json::to_vec(&file).map(Bytes::from).map_err(|error| Error::internal(error.to_string()))
}

/// `None` if there is no such version.
pub(super) async fn read(store: &Store, version: u64) -> Result<Option<Catalog>> {
    let path = path_of(store, version);
    let Some(bytes) = store.read(&path).await? else { return Ok(None) };
    let name = store.location.name_of(&path);
    let damaged = |error| Error::precondition(format!("the catalog file `{name}` is damaged: {error}"));
    check_format(serde_json::from_slice::<Header>(&bytes).map_err(damaged)?.format, &name)?;
    let VersionFile { dataverses, entries, contents, .. } = serde_json::from_slice(&bytes).map_err(damaged)?;
    let (entries, contents) = (entries.into_iter().collect(), contents.into_iter().collect());
    Ok(Some(Catalog { version, dataverses, entries, contents }))
}
