//! The statements that change definitions.
//!
//! Each works out its entry against the statement's snapshot. What another writer could undo meanwhile, such as that
//! a name is free or that nothing uses it, is checked inside the commit.

mod create;
mod dataset;
mod remove;
mod types;

use std::sync::Arc;

use quiver_model::Result;
use quiver_storage::catalog::Catalog;
use quiver_syntax::ast::Name;

use crate::names;
use crate::run::{Run, shielded};

impl Run<'_> {
    /// Commits `change`, whose errors are about `name`.
    async fn change_catalog(
        &self,
        name: &[Name],
        change: impl FnMut(&mut Catalog) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let storage = Arc::clone(&self.session.storage);
        let outcome = shielded(async move { storage.change_catalog(change).await }).await;
        outcome.map_err(|error| error.at(names::place_of(name)))
    }
}
