//! From the dotted names of statements to catalog entries, and from those to words for error messages.

use quiver_model::{Error, Place, Result, did_you_mean};
use quiver_storage::catalog::{Catalog, Definition, EntryId, Namespace};
use quiver_syntax::ast::Name;

use crate::run::Run;

impl Run<'_> {
    pub(crate) fn id(&self, namespace: Namespace, name: &[Name]) -> EntryId {
        id_in(&self.session.dataverse, namespace, name)
    }

    /// The dataset called `name`, which must exist.
    pub(crate) fn dataset(&self, name: &[Name]) -> Result<EntryId> {
        let id = self.session.resolve(Namespace::Relation, name);
        require(&self.session.catalog, &id, "dataset").map_err(|error| error.at(place_of(name)))?;
        Ok(id)
    }
}

/// All but the last part of `name` are its dataverse. With one part, that is `home`.
pub(crate) fn id_in(home: &str, namespace: Namespace, name: &[Name]) -> EntryId {
    let (dataverse, own) = name.split_at(name.len().saturating_sub(1));
    let dataverse = if dataverse.is_empty() { home.to_owned() } else { join(dataverse) };
    EntryId { namespace, dataverse, name: join(own) }
}

pub(crate) fn join(name: &[Name]) -> String {
    name.iter().map(|part| part.text.as_str()).collect::<Vec<_>>().join(".")
}

pub(crate) fn place_of(name: &[Name]) -> Place {
    name.first()
        .zip(name.last())
        .map_or_else(Place::default, |(first, last)| Place { start: first.span.start, end: last.span.end })
}

pub(crate) fn noun(definition: &Definition) -> &'static str {
    match definition {
        Definition::Dataset(_) => "dataset",
        Definition::View(_) => "view",
        Definition::Function(_) => "function",
        Definition::Graph(_) => "graph",
        Definition::Type(_) => "type",
    }
}

/// Such as "view `shop.Totals`".
pub(crate) fn title(catalog: &Catalog, id: &EntryId) -> String {
    format!("{} `{id}`", catalog.get(id).map_or("entry", |entry| noun(&entry.definition)))
}

pub(crate) fn require_dataverse(catalog: &Catalog, name: &str) -> Result<()> {
    if catalog.has_dataverse(name) {
        return Ok(());
    }
    Err(Error::not_found(format!("there is no dataverse `{name}`{}", did_you_mean(name, catalog.dataverses()))))
}

/// Fails unless `id` exists and is a `wanted`, which is a [`noun`].
pub(crate) fn require(catalog: &Catalog, id: &EntryId, wanted: &str) -> Result<()> {
    match catalog.get(id).map(|entry| noun(&entry.definition)) {
        Some(found) if found == wanted => Ok(()),
        Some(found) => Err(Error::invalid(format!("`{id}` is a {found}, not a {wanted}"))),
        None => {
            require_dataverse(catalog, &id.dataverse)?;
            let arguments = match id.namespace {
                Namespace::Function { arity: Some(1) } => " of 1 argument".to_owned(),
                Namespace::Function { arity: Some(count) } => format!(" of {count} arguments"),
                Namespace::Function { arity: None } => " of any number of arguments".to_owned(),
                _ => String::new(),
            };
            let others = catalog.entries().map(|(other, _)| other);
            let others = others.filter(|other| other.namespace == id.namespace && other.dataverse == id.dataverse);
            let near = did_you_mean(&id.name, others.map(|other| &other.name));
            Err(Error::not_found(format!("there is no {wanted} `{id}`{arguments}{near}")))
        }
    }
}
