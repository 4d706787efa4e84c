//! `CREATE`, and the rules that every new entry must keep.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use quiver_model::{Error, Result, Status};
use quiver_planner::{Session, check_definition, read_stored};
use quiver_storage::catalog::{Catalog, Definition, Entry, EntryId, Namespace, Source};
use quiver_syntax::ast::{self, CreateView, Function, IfExists, Name, Statement};

use super::types::TypeReader;
use crate::names::{self, noun, title};
use crate::run::Run;

impl Run<'_> {
    pub(crate) async fn create_dataverse(&self, name: &[Name], if_not_exists: bool) -> Result<()> {
        let dataverse = names::join(name);
        self.change_catalog(name, move |catalog| {
            if catalog.add_dataverse(&dataverse) || if_not_exists {
                return Ok(());
            }
            Err(Error::already_exists(format!("dataverse `{dataverse}` already exists")))
        })
        .await
    }

    pub(crate) async fn create_type(&self, name: &[Name], if_exists: IfExists, definition: &ast::Type) -> Result<()> {
        self.create(Namespace::Type, name, if_exists, async |id| {
            let mut reader = TypeReader::new(&self.session, id);
            Ok(Entry { definition: Definition::Type(reader.read(definition)?), uses: reader.uses })
        })
        .await
    }

    pub(crate) async fn create_function(
        &self,
        statement: &Statement,
        function: &Function,
        if_exists: IfExists,
    ) -> Result<()> {
        let namespace = Namespace::Function { arity: function.parameters.as_ref().map(Vec::len) };
        self.create(namespace, &function.name, if_exists, async |_| self.stored(statement, Definition::Function).await)
            .await
    }

    pub(crate) async fn create_view(&self, statement: &Statement, view: &CreateView) -> Result<()> {
        self.create(Namespace::Relation, &view.name, view.if_exists, async |id| {
            let mut reader = TypeReader::new(&self.session, id);
            if let Some(shape) = &view.shape {
                reader.check_view_shape(shape).map_err(|error| error.at(names::place_of(&view.name)))?;
            }
            let mut entry = self.stored(statement, Definition::View).await?;
            entry.uses.extend(reader.uses);
            Ok(entry)
        })
        .await
    }

    pub(crate) async fn create_graph(&self, statement: &Statement, name: &[Name], if_exists: IfExists) -> Result<()> {
        self.create(Namespace::Graph, name, if_exists, async |_| self.stored(statement, Definition::Graph).await).await
    }

    /// Adds the entry that `define` gives, which is not called if the name alone settles the outcome.
    pub(super) async fn create(
        &self,
        namespace: Namespace,
        name: &[Name],
        if_exists: IfExists,
        define: impl AsyncFnOnce(&EntryId) -> Result<Entry>,
    ) -> Result<()> {
        let id = self.id(namespace, name);
        if !may_take(&self.session.catalog, &id, if_exists).map_err(|error| error.at(names::place_of(name)))? {
            return Ok(());
        }
        let mut entry = define(&id).await?;
        entry.uses.sort();
        entry.uses.dedup();
        if self.session.catalog.get(&id).is_some() {
            let checked = self.deadline.limit(Box::pin(self.check_users(&id, &entry))).await;
            checked.map_err(|error| error.at(names::place_of(name)))?;
        }
        let checked = Arc::clone(&self.session.catalog);
        self.change_catalog(name, move |catalog| {
            if may_take(catalog, &id, if_exists)? {
                check_uses(catalog, &id, &entry)?;
                // Binding is too slow for a commit, so the statement starts again if it might now end otherwise.
                if involved(catalog, &id, &entry) != involved(&checked, &id, &entry) {
                    let message = format!("definitions around `{id}` changed meanwhile; run the statement again");
                    return Err(Error::new(Status::Aborted, message));
                }
                catalog.put(id.clone(), entry.clone())?;
            }
            Ok(())
        })
        .await
    }

    /// Each definition that uses `id`, directly or not, must still bind once `entry` has replaced it.
    async fn check_users(&self, id: &EntryId, entry: &Entry) -> Result<()> {
        let before = &self.session.catalog;
        check_uses(before, id, entry)?;
        let mut after = Catalog::clone(before);
        after.put(id.clone(), entry.clone())?;
        let after = Arc::new(after);
        for (user, own) in users(before, id) {
            // One that is broken already, as when its files are gone, must not stand in the way of a repair.
            if let Err(error) = self.bind_stored(own, &after).await
                && self.bind_stored(own, before).await.is_ok()
            {
                let (replaced, user) = (title(before, id), title(before, user));
                return Err(Error::precondition(format!(
                    "cannot replace {replaced}: {user} would fail: {}",
                    error.message
                )));
            }
        }
        Ok(())
    }

    async fn bind_stored(&self, entry: &Entry, catalog: &Arc<Catalog>) -> Result<()> {
        let (Definition::View(source) | Definition::Function(source) | Definition::Graph(source)) = &entry.definition
        else {
            return Ok(());
        };
        let ((statement, settings), dataverse) = (read_stored(source)?, source.dataverse.clone());
        let session = Session { catalog: Arc::clone(catalog), dataverse, settings, ..self.session.clone() };
        check_definition(&session, &statement).await.map(drop)
    }

    /// The entry for a definition that is kept as text.
    async fn stored(&self, statement: &Statement, definition: fn(Source) -> Definition) -> Result<Entry> {
        // It outlives the request, and so sees neither its parameters nor its functions.
        let session = Session { declared: Vec::new(), parameters: Arc::default(), ..self.session.clone() };
        let uses = self.deadline.limit(check_definition(&session, statement)).await?;
        let text = self.request.text[statement.span.start..statement.span.end].to_owned();
        let source = Source { text, dataverse: session.dataverse, settings: session.settings.stored() };
        Ok(Entry { definition: definition(source), uses })
    }
}

/// Whether `id` is to be written. It is not if it exists and is to be kept.
fn may_take(catalog: &Catalog, id: &EntryId, if_exists: IfExists) -> Result<bool> {
    names::require_dataverse(catalog, &id.dataverse)?;
    match (catalog.get(id).map(|entry| &entry.definition), if_exists) {
        (None, _) => Ok(true),
        (Some(_), IfExists::Keep) => Ok(false),
        // Only a view could replace a dataset, and the rows would be lost.
        (Some(Definition::Dataset(_)), _) | (Some(_), IfExists::Fail) => {
            Err(Error::already_exists(format!("{} already exists", title(catalog, id))))
        }
        (Some(_), IfExists::Replace) => Ok(true),
    }
}

/// The entries that use `id`, directly or not.
fn users<'a>(catalog: &'a Catalog, id: &'a EntryId) -> Vec<(&'a EntryId, &'a Arc<Entry>)> {
    let (mut pending, mut seen, mut users) = (vec![id], HashSet::new(), Vec::new());
    while let Some(used) = pending.pop() {
        for (user, own) in catalog.entries().filter(|(user, own)| own.uses.contains(used) && seen.insert(*user)) {
            pending.push(user);
            users.push((user, own));
        }
    }
    users
}

/// The other entries that are read in binding `entry` as `id`, and then its users.
fn involved<'a>(catalog: &'a Catalog, id: &'a EntryId, entry: &'a Entry) -> BTreeMap<&'a EntryId, &'a Arc<Entry>> {
    let mut pending: Vec<_> = users(catalog, id).into_iter().map(|(user, _)| user).chain(&entry.uses).collect();
    let mut involved = BTreeMap::new();
    while let Some(next) = pending.pop() {
        if let Some(found) = catalog.get(next).filter(|_| next != id)
            && involved.insert(next, found).is_none()
        {
            pending.extend(&found.uses);
        }
    }
    involved
}

/// All that `entry` uses must still exist, and none of it may lead back to `id`.
fn check_uses(catalog: &Catalog, id: &EntryId, entry: &Entry) -> Result<()> {
    let noun = noun(&entry.definition);
    let mut seen = HashSet::new();
    for direct in &entry.uses {
        let mut pending = vec![direct];
        while let Some(used) = pending.pop() {
            if used == id {
                let through = if direct == id { String::new() } else { format!(" through {}", title(catalog, direct)) };
                return Err(Error::invalid(format!("{noun} `{id}` would lead back to itself{through}")));
            }
            let Some(found) = catalog.get(used) else {
                return Err(Error::not_found(format!("`{used}` was dropped while {noun} `{id}` was being created")));
            };
            if seen.insert(used) {
                pending.extend(&found.uses);
            }
        }
    }
    Ok(())
}
