//! `DROP`. Nothing goes while something that stays still uses it.

use quiver_model::{Error, Result};
use quiver_storage::catalog::{Catalog, EntryId, Namespace};
use quiver_syntax::ast::{Name, ObjectKind};

use crate::names::{self, title};
use crate::run::Run;

impl Run<'_> {
    pub(crate) async fn drop_object(&self, kind: ObjectKind, name: &[Name], if_exists: bool) -> Result<()> {
        match kind {
            ObjectKind::Dataverse => self.drop_dataverse(name, if_exists).await,
            ObjectKind::Index => self.drop_index(name, if_exists).await,
            ObjectKind::Type => self.drop_entry(Namespace::Type, "type", name, if_exists).await,
            ObjectKind::Dataset => self.drop_entry(Namespace::Relation, "dataset", name, if_exists).await,
            ObjectKind::View => self.drop_entry(Namespace::Relation, "view", name, if_exists).await,
            ObjectKind::Graph => self.drop_entry(Namespace::Graph, "graph", name, if_exists).await,
        }
    }

    pub(crate) async fn drop_function(&self, name: &[Name], arity: Option<usize>, if_exists: bool) -> Result<()> {
        self.drop_entry(Namespace::Function { arity }, "function", name, if_exists).await
    }

    async fn drop_entry(&self, namespace: Namespace, noun: &'static str, name: &[Name], if_exists: bool) -> Result<()> {
        let id = self.id(namespace, name);
        self.change_catalog(name, move |catalog| {
            if if_exists && catalog.get(&id).is_none() {
                return Ok(());
            }
            names::require(catalog, &id, noun)?;
            if let Some((user, _)) = outside_use(catalog, |other| *other == id) {
                return Err(Error::precondition(format!(
                    "cannot drop {noun} `{id}`: {} uses it",
                    title(catalog, user)
                )));
            }
            catalog.remove(&id);
            Ok(())
        })
        .await
    }

    async fn drop_dataverse(&self, name: &[Name], if_exists: bool) -> Result<()> {
        let dataverse = names::join(name);
        self.change_catalog(name, move |catalog| {
            if !if_exists {
                names::require_dataverse(catalog, &dataverse)?;
            }
            if let Some((user, used)) = outside_use(catalog, |id| id.dataverse == dataverse) {
                let (user, used) = (title(catalog, user), title(catalog, used));
                return Err(Error::precondition(format!("cannot drop dataverse `{dataverse}`: {user} uses {used}")));
            }
            catalog.remove_dataverse(&dataverse);
            Ok(())
        })
        .await
    }
}

/// An entry that would stay, and one that it uses and that is `dropped`.
fn outside_use(catalog: &Catalog, dropped: impl Fn(&EntryId) -> bool) -> Option<(&EntryId, &EntryId)> {
    let mut staying = catalog.entries().filter(|(id, _)| !dropped(id));
    staying.find_map(|(id, entry)| Some((id, entry.uses.iter().find(|used| dropped(used))?)))
}
