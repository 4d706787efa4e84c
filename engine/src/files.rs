//! The files that a statement names, and their options.

use quiver_model::{Error, Result};
use quiver_storage::{FileOptions, FileSet};
use quiver_syntax::ast::{ExprKind, Literal, Location, Source};

use crate::request::place;

pub(crate) fn of_source(source: &Source) -> Result<FileSet> {
    match source {
        Source::Location(location) => Ok(FileSet { paths: vec![location.path.clone()], options: options(location)? }),
        Source::Adapter { name, properties } => {
            let properties: Vec<_> = properties.iter().map(|(key, value)| (key.text.clone(), value.clone())).collect();
            FileSet::from_adapter(&name.text, &properties).map_err(|error| error.at(place(name.span)))
        }
    }
}

pub(crate) fn options(location: &Location) -> Result<FileOptions> {
    let mut options = FileOptions::default();
    for (name, value) in &location.options {
        let set = match &value.kind {
            ExprKind::Literal(Literal::String(text)) => options.set(&name.text, text),
            ExprKind::Literal(Literal::Boolean(flag)) => options.set(&name.text, &flag.to_string()),
            ExprKind::Literal(Literal::Integer(count)) => options.set(&name.text, &count.to_string()),
            _ => Err(Error::invalid(format!("the option `{}` must be a string, an integer, true or false", name.text))),
        };
        set.map_err(|error| error.at(place(name.span)))?;
    }
    Ok(options)
}
