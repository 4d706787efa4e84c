//! The home of the catalog and of managed datasets. Files are created once, durably, and never changed.

use std::io::{self, ErrorKind, Write};
use std::path::Path as FilePath;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::path::Path as StorePath;
use object_store::{ObjectMeta, ObjectStoreExt, PutMode, WriteMultipart};
use quiver_model::{Error, Result, Status};

use crate::errors::{io_error, store_error};
use crate::files::Location;
use crate::work::blocking;

/// The ending of a local file that is still being written.
pub(crate) const UNFINISHED: &str = ".unfinished";
/// A request has 30 s to end, so a large file is sent in parts.
const PART_BYTES: usize = 8 << 20;
const PARTS_AT_ONCE: usize = 4;
const MOST_CONFLICTS: u32 = 6;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Folder {
    Catalog,
    Data,
}

#[derive(Debug)]
pub(crate) struct Store {
    pub location: Location,
}

impl Store {
    pub async fn open(location: Location) -> Result<Arc<Self>> {
        let store = Self { location };
        if store.location.is_local() {
            let folders = [Folder::Catalog, Folder::Data].map(|folder| store.location.name_of(&store.folder(folder)));
            let create = |folder: &String| create_folder(folder.as_ref()).map_err(|error| io_error(&error, folder));
            blocking(move || folders.iter().try_for_each(create)).await?;
        }
        Ok(Arc::new(store))
    }

    fn folder(&self, folder: Folder) -> StorePath {
        self.location.path.clone().join(match folder {
            Folder::Catalog => "catalog",
            Folder::Data => "data",
        })
    }

    pub fn path(&self, folder: Folder, name: &str) -> StorePath {
        self.folder(folder).join(name)
    }

    fn error(&self, error: &object_store::Error, path: &StorePath) -> Error {
        store_error(error, &self.location.name_of(path))
    }

    /// Returns false if someone else has created `path`. Nobody else may write these same `bytes` there.
    pub async fn create(&self, path: &StorePath, bytes: Bytes) -> Result<bool> {
        if self.location.is_local() {
            let name = self.location.name_of(path);
            return blocking(move || create_file(name.as_ref(), &bytes).map_err(|error| io_error(&error, &name))).await;
        }
        let mut conflicts = 0;
        loop {
            let put = self.location.store.put_opts(path, bytes.clone().into(), PutMode::Create.into()).await;
            let Err(error) = put else { return Ok(true) };
            // The request may have got through, and only its answer been lost.
            match (self.read(path).await, &error) {
                (Ok(Some(found)), _) => return Ok(found == bytes),
                // S3 says this while another put is under way, which may be an earlier try of this one.
                (Ok(None), object_store::Error::AlreadyExists { .. }) if conflicts < MOST_CONFLICTS => conflicts += 1,
                _ => return Err(self.error(&error, path)),
            }
            tokio::time::sleep(Duration::from_millis(10 << conflicts)).await;
        }
    }

    /// Creates a file under a name that nobody else knows.
    pub async fn add(&self, path: &StorePath, bytes: Bytes) -> Result<()> {
        if self.location.is_local() || bytes.len() <= PART_BYTES {
            let taken = || Error::new(Status::Unavailable, format!("the store refused the new file `{path}`"));
            return self.create(path, bytes).await?.then_some(()).ok_or_else(taken);
        }
        let upload = async {
            let parts = self.location.store.put_multipart(path).await?;
            let mut parts = WriteMultipart::new_with_chunk_size(parts, PART_BYTES);
            for part in bytes.chunks(PART_BYTES) {
                if let Err(error) = parts.wait_for_capacity(PARTS_AT_ONCE).await {
                    // The first error is the one to report.
                    let _ = parts.abort().await;
                    return Err(error);
                }
                parts.put(bytes.slice_ref(part));
            }
            parts.finish().await
        };
        upload.await.map(drop).map_err(|error| self.error(&error, path))
    }

    pub async fn read(&self, path: &StorePath) -> Result<Option<Bytes>> {
        match async { self.location.store.get(path).await?.bytes().await }.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.error(&error, path)),
        }
    }

    pub async fn list(&self, folder: Folder) -> Result<Vec<ObjectMeta>> {
        let folder = self.folder(folder);
        self.location.store.list(Some(&folder)).try_collect().await.map_err(|error| self.error(&error, &folder))
    }

    pub async fn delete(&self, path: &StorePath) -> Result<()> {
        match self.location.store.delete(path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.error(&error, path)),
        }
    }
}

fn sync_parent(path: &FilePath) -> io::Result<()> {
    path.parent().map_or(Ok(()), |parent| std::fs::File::open(parent)?.sync_all())
}

fn create_folder(path: &FilePath) -> io::Result<()> {
    let new: Vec<_> = path.ancestors().take_while(|folder| !folder.is_dir()).collect();
    std::fs::create_dir_all(path)?;
    new.into_iter().try_for_each(sync_parent)
}

/// `object_store` never syncs. The file gets its name only after its bytes are on disk, so a crash cannot leave half.
fn create_file(path: &FilePath, bytes: &[u8]) -> io::Result<bool> {
    let unfinished = path.with_file_name(format!("{}{UNFINISHED}", uuid::Uuid::new_v4()));
    let link = || {
        let mut file = std::fs::File::create_new(&unfinished)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        std::fs::hard_link(&unfinished, path)
    };
    let linked = link();
    // If this fails, the next clean-up removes it.
    let _ = std::fs::remove_file(&unfinished);
    match linked {
        Ok(()) => sync_parent(path).map(|()| true),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(error),
    }
}
