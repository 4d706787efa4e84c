//! The files that a path, a folder or a glob stands for, in order of name.

use std::sync::Arc;

use futures::TryStreamExt;
use globset::GlobBuilder;
use object_store::path::Path as StorePath;
use object_store::{ObjectMeta, ObjectStoreExt};
use quiver_model::{Error, Result};

use super::{File, FileSet, Location, Stores, folders};
use crate::errors::store_error;

const GLOB_CHARACTERS: [char; 4] = ['*', '?', '[', '{'];
/// Folders that say which of the files beside them count.
const TABLE_LOGS: [&str; 2] = ["_delta_log", ".hoodie"];

pub(crate) async fn list(stores: &Stores, set: &FileSet) -> Result<Vec<File>> {
    let mut files = Vec::new();
    for path in &set.paths {
        let location = stores.locate(path, &set.options.connection)?;
        let mut found = find(&location).await?;
        stores.check_found(path, found.iter().map(|meta| location.name_of(&meta.location)))?;
        // Some stores mark a folder with an empty object.
        found.retain(|meta| meta.size > 0 || meta.location == location.path || meta.location.extension().is_some());
        if found.is_empty() {
            return Err(Error::not_found(format!("there is no file at `{path}`")));
        }
        found.sort_unstable_by(|left, right| left.location.cmp(&right.location));
        files.extend(found.into_iter().map(|meta| File {
            store: Arc::clone(&location.store),
            name: location.name_of(&meta.location),
            meta,
            is_local: location.is_local(),
            folder_fields: Vec::new(),
            changes: Some(Arc::clone(&stores.changes)),
        }));
    }
    folders::add_fields(&mut files);
    Ok(files)
}

async fn find(location: &Location) -> Result<Vec<ObjectMeta>> {
    let failed = |error| store_error(&error, &location.name());
    let parts: Vec<_> = location.path.parts().collect();
    let mut fixed = parts.iter().take_while(|part| !part.as_ref().contains(GLOB_CHARACTERS)).count();
    if location.is_local() && fixed < parts.len() {
        // What exists under a name such as `[2020]` is meant as it is written.
        let exists = |count: &usize| {
            std::path::Path::new(&location.name_of(&StorePath::from_iter(parts[..*count].to_vec()))).exists()
        };
        fixed = (fixed + 1..=parts.len()).take_while(exists).last().unwrap_or(fixed);
    }
    if fixed == parts.len() && fixed > 0 {
        // Opening a pipe would wait for ever.
        if location.is_local() && std::fs::metadata(location.name()).is_ok_and(|it| !it.is_file() && !it.is_dir()) {
            return Err(Error::invalid(format!("`{}` is a pipe or a device, not a file", location.name())));
        }
        match location.store.head(&location.path).await {
            Ok(meta) => return Ok(vec![meta]),
            Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => return Err(failed(error)),
        }
    }
    let folder = StorePath::from_iter(parts[..fixed].to_vec());
    let pattern = parts[fixed..].iter().map(AsRef::as_ref).collect::<Vec<&str>>().join("/");
    let glob = GlobBuilder::new(if pattern.is_empty() { "**" } else { &pattern }).literal_separator(true).build();
    let glob = glob.map_err(|error| Error::invalid(format!("invalid path `{}`: {error}", location.name())))?;
    let mut found = if parts.len() == fixed + 1 && !pattern.contains("**") {
        location.store.list_with_delimiter(Some(&folder)).await.map_err(failed)?.objects
    } else {
        location.store.list(Some(&folder)).try_collect().await.map_err(failed)?
    };
    let is_table_log = |meta: &ObjectMeta| meta.location.parts().any(|part| TABLE_LOGS.contains(&part.as_ref()));
    let is_asked_for = parts.iter().any(|part| TABLE_LOGS.contains(&part.as_ref()));
    if pattern.is_empty() && !is_asked_for && found.iter().any(is_table_log) {
        return Err(Error::invalid(format!(
            "`{}` holds a Delta Lake or Hudi table, whose files may have rows that were since deleted; \
             to read them all anyway, end the path with `/**/*.parquet`",
            location.name()
        )));
    }
    let matcher = glob.compile_matcher();
    found.retain(|meta| {
        let below = meta.location.as_ref().get(folder.as_ref().len()..).unwrap_or_default().trim_start_matches('/');
        matcher.is_match(below) && !below.split('/').any(is_hidden)
    });
    Ok(found)
}

/// Such as `_SUCCESS`, `_temporary`, `.part-0.crc`, and what Windows leaves in folders.
fn is_hidden(name: &str) -> bool {
    let is_litter = name.starts_with("~$") || matches!(name, "Thumbs.db" | "desktop.ini");
    is_litter || name.starts_with('.') || (name.starts_with('_') && !name.contains('='))
}
