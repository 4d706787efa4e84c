//! How a server tells workers exactly which rows it means, so that all of them read one snapshot.

use std::sync::Arc;
use std::time::SystemTime;

use quiver_model::{Error, Result, Type, Value};
use serde::{Deserialize, Serialize};

use crate::catalog::Contents;
use crate::files::Reading;
use crate::managed::Rules;
use crate::{Fingerprint, Path, Table};

/// A snapshot, and how the workers hold it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Placed {
    pub id: Fingerprint,
    /// Left out where the worker is likely to know the id.
    pub(super) recipe: Option<Arc<Recipe>>,
    /// The fields that choose each row's owner, which may be none. Without them every worker has a copy.
    pub shared_by: Option<Vec<Path>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Recipe {
    /// The same for all snapshots of one dataset. A worker keeps the latest open.
    pub(crate) series: Fingerprint,
    pub(crate) kind: RecipeKind,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum RecipeKind {
    Managed {
        store: String,
        rules: Rules,
        contents: Contents,
    },
    Files {
        reading: Arc<Reading>,
        files: Vec<ListedFile>,
        row_type: Type,
        key: Vec<Path>,
        is_ordered_by_key: bool,
    },
    /// The result of a query, of which each member has kept so many rows.
    Parts {
        rows: Vec<u32>,
        dealt_by: Vec<Path>,
    },
}

/// One version of a file, and what the server has learnt of it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ListedFile {
    pub name: String,
    pub size: u64,
    pub e_tag: Option<String>,
    pub modified: SystemTime,
    pub folder_fields: Vec<(String, Value)>,
    pub text_columns: Vec<String>,
    pub rows: usize,
    /// Only of a file that must be parsed to learn it.
    pub row_type: Option<Type>,
    pub groups: Vec<usize>,
}

impl Placed {
    /// A copy on each worker of the result that they have [kept](super::Host::keep) under `id`.
    pub fn parts(id: Fingerprint, rows: Vec<u32>, dealt_by: Vec<Path>) -> Self {
        let recipe = Recipe { series: id, kind: RecipeKind::Parts { rows, dealt_by } };
        Self { id, recipe: Some(Arc::new(recipe)), shared_by: None }
    }

    pub fn is_parts(&self) -> bool {
        self.dealt_by().is_some()
    }

    fn dealt_by(&self) -> Option<&Vec<Path>> {
        match &self.recipe.as_ref()?.kind {
            RecipeKind::Parts { dealt_by, .. } => Some(dealt_by),
            _ => None,
        }
    }

    /// Parts stay where they are, whatever the `fields`.
    #[must_use]
    pub fn shared(self, fields: Vec<Path>) -> Self {
        Self { shared_by: Some(self.dealt_by().cloned().unwrap_or(fields)), ..self }
    }

    pub(super) fn abridged(&self) -> Self {
        Self { recipe: self.recipe.clone().filter(|_| self.is_parts()), ..self.clone() }
    }
}

impl Table {
    /// A copy on each worker of this snapshot of a dataset or of files.
    pub fn placed(&self) -> Result<Placed> {
        let of_files = || self.parts.first()?.segment.recipe(self.key()).map(Arc::new);
        let recipe = self.recipe.get_or_init(of_files).clone();
        let recipe =
            recipe.ok_or_else(|| Error::precondition("workers cannot read a dataset that is not on a store"))?;
        Ok(Placed { id: self.id(), recipe: Some(recipe), shared_by: None })
    }
}
