//! The names that queries can use, as one immutable version.
//!
//! Bodies of views, functions and graphs are only text here. Who may drop what is decided by the caller, from
//! [`Entry::uses`].

mod cleanup;
mod contents;
mod definition;
mod log;
mod version;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub(crate) use cleanup::GRACE;
pub(crate) use contents::{Contents, DataFile, SegmentEntry};
pub use definition::{Dataset, DeclaredField, DeclaredType, Definition, Entry, EntryId, Namespace, Origin, Source};
pub(crate) use log::{Log, Moment, back_off, lost_race};
use quiver_model::{Error, Result, did_you_mean};

/// The dataverse that always exists.
pub const DEFAULT_DATAVERSE: &str = "Default";

/// Keeps a version's JSON within the nesting that can be read back.
const MAX_TYPE_DEPTH: usize = 24;
/// Named types can double in size at each level.
const MAX_TYPE_PARTS: usize = 100_000;

#[derive(Debug, Clone, PartialEq)]
pub struct Catalog {
    version: u64,
    dataverses: BTreeSet<String>,
    entries: BTreeMap<EntryId, Arc<Entry>>,
    contents: BTreeMap<EntryId, Contents>,
}

impl Default for Catalog {
    fn default() -> Self {
        let dataverses = BTreeSet::from([DEFAULT_DATAVERSE.to_owned()]);
        Self { version: 0, dataverses, entries: BTreeMap::new(), contents: BTreeMap::new() }
    }
}

impl Catalog {
    /// Grows with every commit, writes of rows included.
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn has_dataverse(&self, name: &str) -> bool {
        self.dataverses.contains(name)
    }

    pub fn dataverses(&self) -> impl Iterator<Item = &str> {
        self.dataverses.iter().map(String::as_str)
    }

    pub fn get(&self, id: &EntryId) -> Option<&Arc<Entry>> {
        self.entries.get(id)
    }

    pub fn entries(&self) -> impl Iterator<Item = (&EntryId, &Arc<Entry>)> {
        self.entries.iter()
    }

    /// Returns whether it is new.
    pub fn add_dataverse(&mut self, name: &str) -> bool {
        self.dataverses.insert(name.to_owned())
    }

    /// Removes a dataverse and all that is in it. The default one is only emptied.
    pub fn remove_dataverse(&mut self, name: &str) {
        self.entries.retain(|id, _| id.dataverse != name);
        self.contents.retain(|id, _| id.dataverse != name);
        if name != DEFAULT_DATAVERSE {
            self.dataverses.remove(name);
        }
    }

    /// Adds or replaces an entry. A managed dataset keeps its rows if only its indexes change.
    pub fn put(&mut self, id: EntryId, entry: Entry) -> Result<()> {
        if !self.has_dataverse(&id.dataverse) {
            let near = did_you_mean(&id.dataverse, self.dataverses());
            return Err(Error::not_found(format!("there is no dataverse `{}`{near}", id.dataverse)));
        }
        if let Definition::Type(ty) | Definition::Dataset(Dataset { declared: Some(ty), .. }) = &entry.definition {
            self.resolve(ty)?;
        }
        let keeps_rows = match (self.dataset(&id), &entry.definition) {
            (Ok(old), Definition::Dataset(new)) => {
                (&old.origin, &old.declared, &old.key) == (&new.origin, &new.declared, &new.key)
            }
            _ => false,
        };
        if !keeps_rows {
            self.contents.remove(&id);
        }
        self.entries.insert(id, Arc::new(entry));
        Ok(())
    }

    /// Removes an entry, and with a managed dataset its rows.
    pub fn remove(&mut self, id: &EntryId) -> Option<Arc<Entry>> {
        self.contents.remove(id);
        self.entries.remove(id)
    }

    pub fn dataset(&self, id: &EntryId) -> Result<&Dataset> {
        match self.get(id).map(|entry| &entry.definition) {
            Some(Definition::Dataset(dataset)) => Ok(dataset),
            Some(_) => Err(Error::invalid(format!("`{id}` is not a dataset"))),
            None => Err(Error::not_found(format!("there is no dataset `{id}`"))),
        }
    }

    /// `ty` with every named type replaced by its definition.
    pub fn resolve(&self, ty: &DeclaredType) -> Result<DeclaredType> {
        self.resolve_nested(ty, 0, &mut 0)
    }

    fn resolve_nested(&self, ty: &DeclaredType, depth: usize, parts: &mut usize) -> Result<DeclaredType> {
        *parts += 1;
        if depth > MAX_TYPE_DEPTH || *parts > MAX_TYPE_PARTS {
            return Err(Error::exhausted(format!(
                "a declared type may have at most {MAX_TYPE_DEPTH} levels and {MAX_TYPE_PARTS} parts"
            )));
        }
        let mut inner = |ty| self.resolve_nested(ty, depth + 1, parts);
        Ok(match ty {
            DeclaredType::Scalar(_) => ty.clone(),
            DeclaredType::Named(id) => match self.get(id).map(|entry| &entry.definition) {
                Some(Definition::Type(named)) => inner(named)?,
                _ => return Err(Error::not_found(format!("there is no type `{id}`"))),
            },
            DeclaredType::Array(item) => DeclaredType::Array(Box::new(inner(item)?)),
            DeclaredType::Multiset(item) => DeclaredType::Multiset(Box::new(inner(item)?)),
            DeclaredType::Object { closed, fields } => {
                let mut resolved = Vec::with_capacity(fields.len());
                for DeclaredField { name, ty, optional } in fields {
                    resolved.push(DeclaredField { name: name.clone(), ty: inner(ty)?, optional: *optional });
                }
                DeclaredType::Object { closed: *closed, fields: resolved }
            }
        })
    }

    /// The segments of a managed dataset. `None` if it has no rows.
    pub(crate) fn contents(&self, id: &EntryId) -> Option<&Contents> {
        self.contents.get(id)
    }

    pub(crate) fn set_contents(&mut self, id: &EntryId, contents: Contents) {
        if contents.is_empty() {
            self.contents.remove(id);
        } else {
            self.contents.insert(id.clone(), contents);
        }
    }

    /// Every file that this version uses.
    pub(crate) fn data_files(&self) -> impl Iterator<Item = &DataFile> {
        let segments = self.contents.values().flat_map(|contents| contents.iter());
        segments.flat_map(|segment| std::iter::once(&segment.file).chain(&segment.mask))
    }
}
