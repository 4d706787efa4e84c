//! Types as statements write them, turned into the catalog's form.

use std::collections::HashSet;

use quiver_model::{Error, Result};
use quiver_planner::{Session, scalar_kind};
use quiver_storage::catalog::{DeclaredField, DeclaredType, EntryId, Namespace};
use quiver_syntax::ast::{self, Name, ViewShape};

use crate::names;
use crate::request::place;

/// Reads the types of one definition, noting the named ones.
pub(super) struct TypeReader<'a> {
    session: &'a Session,
    owner: &'a EntryId,
    pub uses: Vec<EntryId>,
}

impl<'a> TypeReader<'a> {
    pub fn new(session: &'a Session, owner: &'a EntryId) -> Self {
        Self { session, owner, uses: Vec::new() }
    }

    pub fn read(&mut self, ty: &ast::Type) -> Result<DeclaredType> {
        Ok(match ty {
            ast::Type::Named(name) => self.named(name).map_err(|error| error.at(names::place_of(name)))?,
            ast::Type::Array(item) => DeclaredType::Array(Box::new(self.read(item)?)),
            ast::Type::Multiset(item) => DeclaredType::Multiset(Box::new(self.read(item)?)),
            ast::Type::Object { closed, fields } => {
                let mut seen = HashSet::new();
                let fields = fields.iter().map(|ast::FieldType { name, ty, optional }| {
                    if !seen.insert(&name.text) {
                        let message = format!("field `{}` is declared twice", name.text);
                        return Err(Error::invalid(message).at(place(name.span)));
                    }
                    Ok(DeclaredField { name: name.text.clone(), ty: self.read(ty)?, optional: *optional })
                });
                DeclaredType::Object { closed: *closed, fields: fields.collect::<Result<_>>()? }
            }
        })
    }

    /// As [`Self::read`], with every name replaced by what it stands for.
    pub fn read_resolved(&mut self, ty: &ast::Type) -> Result<DeclaredType> {
        let ty = self.read(ty)?;
        self.session.catalog.resolve(&ty)
    }

    /// A plain name is looked for beside the definition's owner, then in the dataverse in use, then among the built-ins.
    fn named(&mut self, name: &[Name]) -> Result<DeclaredType> {
        let catalog = &self.session.catalog;
        let ids =
            [&self.owner.dataverse, &self.session.dataverse].map(|home| names::id_in(home, Namespace::Type, name));
        let id = ids.iter().find(|id| catalog.get(id).is_some());
        if let (None, [only]) = (id, name)
            && let Some(kind) = scalar_kind(&only.text)
        {
            return Ok(DeclaredType::Scalar(kind));
        }
        let id = id.unwrap_or(&ids[0]);
        names::require(catalog, id, "type")?;
        self.uses.push(id.clone());
        Ok(DeclaredType::Named(id.clone()))
    }

    /// A view's shape must be closed and flat, and must declare the view's key.
    pub fn check_view_shape(&mut self, shape: &ViewShape) -> Result<()> {
        let DeclaredType::Object { closed: true, fields } = self.read_resolved(&shape.ty)? else {
            return Err(Error::invalid("the type of a view must be a closed object type"));
        };
        if let Some(nested) = fields.iter().find(|field| !matches!(field.ty, DeclaredType::Scalar(_))) {
            return Err(Error::invalid(format!("the type of a view must be flat, but field `{}` is not", nested.name)));
        }
        match shape.key.iter().find(|path| !fields.iter().any(|field| field.name == names::join(path))) {
            Some(path) => {
                let message = format!("key field `{}` is not declared in the view's type", names::join(path));
                Err(Error::invalid(message).at(names::place_of(path)))
            }
            None => Ok(()),
        }
    }
}
