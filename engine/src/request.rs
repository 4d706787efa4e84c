//! A parsed request: its statements, its parameters, and the text that errors point into.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use quiver_model::{Error, Place, Result, Status, Value, did_you_mean};
use quiver_syntax::ast::{Expr, ExprKind, Parameter, Statement, StatementKind};
use quiver_syntax::{Dialect, Span};

use crate::secrets::masked;

/// About how many bytes of syntax tree a byte of text becomes.
const TREE_BYTES_PER_CHARACTER: usize = 32;

/// One or more statements, ready to be run any number of times.
#[derive(Debug)]
pub struct Request {
    /// Stands for the text in the plan cache.
    pub(crate) id: u64,
    pub(crate) text: Arc<str>,
    /// The one that it starts out in.
    pub(crate) dialect: Dialect,
    pub(crate) statements: Vec<Statement>,
    /// The numbered ones in order, then the named ones as they first appear.
    parameters: Vec<(Parameter, Span)>,
}

impl Request {
    pub(crate) fn parse(text: &str, dialect: Dialect) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let statements = quiver_syntax::parse_as(text, dialect)
            .map_err(|error| Error::invalid(with_excerpt(&format!("syntax error: {error}"), text, error.span)))?;
        let parameters = parameters_of(&statements);
        Ok(Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), text: text.into(), dialect, statements, parameters })
    }

    /// The names of the parameters, without `$`, in the order that values without names fill them.
    pub fn parameter_names(&self) -> impl Iterator<Item = String> {
        self.parameters.iter().map(|(parameter, _)| name_of(parameter))
    }

    /// The text, with the credentials in it hidden.
    pub fn masked_text(&self) -> String {
        masked(&self.text)
    }

    /// Fails if a statement would change the catalog, a dataset or a file.
    pub fn require_read_only(&self, reason: &str) -> Result<()> {
        let Some(write) = self.statements.iter().find(|statement| writes(statement)) else { return Ok(()) };
        Err(self.locate(Error::new(Status::PermissionDenied, reason).at(place(write.span))))
    }

    /// Roughly the bytes that the request holds.
    pub fn weight(&self) -> usize {
        (self.text.len() + 32) * TREE_BYTES_PER_CHARACTER
    }

    /// Gives each parameter its value: by name, or by position where the names do not serve.
    pub(crate) fn bind(&self, given: &[(String, Value)]) -> Result<Vec<(Parameter, Value)>> {
        // Drivers send plain values in columns that are called 0, 1, …, or nothing.
        let is_unnamed =
            given.iter().enumerate().all(|(index, (name, _))| name.is_empty() || name.parse() == Ok(index));
        let names = || given.iter().map(|(name, _)| name.strip_prefix('$').unwrap_or(name));
        let positions: HashMap<&str, usize> = names().zip(0..).collect();
        let by_name = |parameter: &Parameter| positions.get(name_of(parameter).as_str()).copied();
        let numbered = || self.parameters.iter().filter(|(parameter, _)| matches!(parameter, Parameter::Numbered(_)));
        let numbers_are_names = !is_unnamed && numbered().any(|(parameter, _)| by_name(parameter).is_some());

        let mut next_position = 0_usize;
        let mut bound = Vec::with_capacity(self.parameters.len());
        for (parameter, span) in &self.parameters {
            next_position = match parameter {
                Parameter::Numbered(number) => *number,
                Parameter::Named(_) => next_position.saturating_add(1),
            };
            let position = match parameter {
                Parameter::Numbered(_) if !numbers_are_names => next_position.checked_sub(1),
                Parameter::Named(_) if is_unnamed => next_position.checked_sub(1),
                _ => by_name(parameter),
            };
            let Some((_, value)) = position.and_then(|position| given.get(position)) else {
                let name = name_of(parameter);
                let near =
                    if matches!(parameter, Parameter::Named(_)) { did_you_mean(&name, names()) } else { "".into() };
                return Err(
                    Error::invalid(format!("no value was given for parameter `${name}`{near}")).at(place(*span))
                );
            };
            bound.push((parameter.clone(), value.clone()));
        }
        Ok(bound)
    }

    /// NULL for every parameter.
    pub(crate) fn bind_nulls(&self) -> Vec<(Parameter, Value)> {
        self.parameters.iter().map(|(parameter, _)| (parameter.clone(), Value::Null)).collect()
    }

    /// Writes the error's place into its message.
    pub(crate) fn locate(&self, mut error: Error) -> Error {
        if let Some(Place { start, end }) = error.place.take() {
            error.message = with_excerpt(&error.message, &self.text, Span { start, end });
        }
        error
    }

    /// As [`Self::locate`]. An error with no place of its own says which statement failed, if there are several.
    pub(crate) fn locate_in(&self, statement: usize, error: Error) -> Error {
        let is_script = self.statements.len() > 1;
        self.locate(if is_script { error.at(place(self.statements[statement].span)) } else { error })
    }
}

pub(crate) fn place(span: Span) -> Place {
    Place { start: span.start, end: span.end }
}

fn with_excerpt(message: &str, text: &str, span: Span) -> String {
    format!("{message}\nat {}", quiver_syntax::excerpt(&masked(text), span))
}

fn name_of(parameter: &Parameter) -> String {
    match parameter {
        Parameter::Numbered(number) => number.to_string(),
        Parameter::Named(name) => name.clone(),
    }
}

fn parameters_of(statements: &[Statement]) -> Vec<(Parameter, Span)> {
    let mut uses = Vec::new();
    for root in statements.iter().flat_map(evaluated_now) {
        root.walk(&mut |expr| {
            if let ExprKind::Parameter(parameter) = &expr.kind {
                uses.push((parameter.clone(), expr.span));
            }
        });
    }
    uses.sort_by_key(|(parameter, span)| match parameter {
        Parameter::Numbered(number) => (false, *number, span.start),
        Parameter::Named(_) => (true, 0, span.start),
    });
    let mut seen = HashSet::new();
    uses.retain(|(parameter, _)| seen.insert(parameter.clone()));
    uses
}

/// Names every kind, so that a new one cannot be let through by oversight.
fn writes(statement: &Statement) -> bool {
    use StatementKind as Kind;
    match &statement.kind {
        Kind::Explain { statement, .. } => writes(statement),
        Kind::Query(_)
        | Kind::Describe(_)
        | Kind::Use(_)
        | Kind::Set { .. }
        | Kind::DeclareFunction(_)
        | Kind::Refresh(_) => false,
        Kind::CreateDataverse { .. }
        | Kind::CreateType { .. }
        | Kind::CreateDataset(_)
        | Kind::CreateFunction { .. }
        | Kind::CreateView(_)
        | Kind::CreateGraph { .. }
        | Kind::CreateIndex { .. }
        | Kind::Drop { .. }
        | Kind::DropFunction { .. }
        | Kind::Insert(_)
        | Kind::Delete { .. }
        | Kind::Load { .. }
        | Kind::CopyTo { .. } => true,
    }
}

/// The expressions that may take parameters. A stored definition outlives the request, and so may not.
fn evaluated_now(statement: &Statement) -> Vec<&Expr> {
    match &statement.kind {
        StatementKind::Query(query) | StatementKind::Describe(query) | StatementKind::CopyTo { query, .. } => {
            vec![query]
        }
        StatementKind::Explain { statement, .. } => evaluated_now(statement),
        StatementKind::DeclareFunction(function) => vec![&function.body],
        StatementKind::Insert(insert) => [&insert.query].into_iter().chain(&insert.returning).collect(),
        StatementKind::Delete { filter, .. } => filter.iter().collect(),
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives the `columns` the values 10, 20, … and shows what each parameter of `text` gets.
    fn bound(text: &str, columns: &[&str]) -> String {
        let request = Request::parse(text, Dialect::default()).unwrap();
        let given: Vec<_> =
            columns.iter().zip(1..).map(|(name, n)| (name.to_string(), Value::BigInt(n * 10))).collect();
        match request.bind(&given) {
            Ok(bound) => bound.iter().map(|(name, value)| format!("${}={value} ", name_of(name))).collect(),
            Err(error) => request.locate(error).message,
        }
    }

    #[test]
    fn unnamed_values_go_by_position() {
        assert_eq!(bound("[$2, $1]", &["0", "1"]), "$1=10 $2=20 ");
        assert_eq!(bound("$1", &["0", "1"]), "$1=10 ");
        assert_eq!(bound("FROM [$to] x SELECT $from, $to", &["0", "1"]), "$to=10 $from=20 ");
        assert_eq!(bound("[?, ?]", &["x", "y"]), "$1=10 $2=20 ");
    }

    #[test]
    fn named_values_go_by_name() {
        assert_eq!(bound("[$b, $a]", &["a", "$b"]), "$b=20 $a=10 ");
        assert_eq!(bound("[$1, $2]", &["2", "1"]), "$1=20 $2=10 ");
    }

    #[test]
    fn a_parameter_without_a_value_is_pointed_at() {
        assert_eq!(
            bound("1 + $name", &["nmae"]),
            "no value was given for parameter `$name`; did you mean `nmae`?\nat line 1, column 5\n  1 + $name\n      ^"
        );
    }
}
