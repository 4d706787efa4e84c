//! The queries that statements need.

use quiver_model::{Error, Result, Type, Value};
use quiver_storage::catalog::{Definition, Namespace};
use quiver_syntax::ast::{self, Name, StatementKind};

use super::catalog::{entry_id, span_of};
use super::scope::{Context, Scope};
use super::{Binder, Origin};
use crate::algebra::{Expr, Op, Relation, Step, push_filter};

pub enum Goal<'a> {
    Query(&'a ast::Expr),
    /// The numbers of the rows that `DELETE` removes.
    Delete {
        dataset: &'a [Name],
        alias: Option<&'a Name>,
        filter: Option<&'a ast::Expr>,
    },
    /// `RETURNING`, over the rows in the array [`Goal::GIVEN_ROWS`].
    Returning {
        alias: &'a str,
        expr: &'a ast::Expr,
        row_type: &'a Type,
    },
    /// The body of a view, a function or a graph, which is bound only to check it.
    Definition(&'a ast::Statement),
}

impl Goal<'_> {
    /// Numbers in a query start from 1, so no text can name this parameter.
    pub const GIVEN_ROWS: ast::Parameter = ast::Parameter::Numbered(0);
}

impl Binder<'_, '_> {
    pub(super) fn goal(&mut self, goal: &Goal<'_>) -> Result<Relation> {
        let session = self.shared.session;
        let is_stored = matches!(goal, Goal::Definition(it) if !matches!(it.kind, StatementKind::DeclareFunction(_)));
        let (dataverse, settings) = (session.dataverse.clone(), session.settings.clone());
        let mut scope = Scope::new(Context { dataverse, settings, used_at: None, is_stored });
        match *goal {
            Goal::Query(query) => self.query(query, &scope),
            Goal::Delete { dataset, alias, filter } => self.rows_to_delete(dataset, alias, filter, scope),
            Goal::Returning { alias, expr, row_type } => {
                let rows = Type::known(quiver_model::Kind::array(row_type.clone()));
                let rows = Expr::new(Op::Parameter(Goal::GIVEN_ROWS), Vec::new(), rows);
                let Relation { mut steps, value } = self.unnest(alias, rows, None);
                self.name_the_row(alias, value, &mut scope);
                let value = self.expr(expr, &scope, &mut steps)?;
                Ok(Relation { steps, value })
            }
            Goal::Definition(statement) => {
                self.check(statement, &scope)?;
                Ok(Relation { steps: Vec::new(), value: Expr::literal(Value::Null) })
            }
        }
    }

    /// A select gives its items. Any other expression gives one.
    fn query(&mut self, query: &ast::Expr, scope: &Scope) -> Result<Relation> {
        if let Some(rows) = self.as_select(query, scope)? {
            return Ok(rows);
        }
        let mut steps = Vec::new();
        let value = self.expr(query, scope, &mut steps)?;
        Ok(Relation { steps, value })
    }

    fn name_the_row(&self, name: &str, row: Expr, scope: &mut Scope) {
        scope.add(&self.variable(name, row.clone()));
        scope.open_rows(vec![row]);
    }

    fn rows_to_delete(
        &mut self,
        dataset: &[Name],
        alias: Option<&Name>,
        filter: Option<&ast::Expr>,
        mut scope: Scope,
    ) -> Result<Relation> {
        let (id, span) = (self.resolve(Namespace::Relation, dataset, &scope), span_of(dataset));
        match self.entry(&id, &scope) {
            Some(entry) if matches!(entry.definition, Definition::Dataset(_)) => {}
            Some(_) => return Err(scope.invalid(span, format!("`{id}` is a view, so nothing can be deleted from it"))),
            None => return Err(self.unknown("dataset", &id, span, &scope)),
        }
        let name = alias.map_or(id.name.clone(), |alias| alias.text.clone());
        let table = self.stored_table(Origin::Dataset(id), span, &scope)?;
        let row = self.symbols.reference(&name, [table]);
        let mut steps = vec![Step::Scan(row.clone())];
        self.name_the_row(&name, row.expr(), &mut scope);
        if let Some(filter) = filter {
            let test = self.expr(filter, &scope, &mut steps)?;
            push_filter(&mut steps, test);
        }
        let value = Expr::new(Op::RowNumber, vec![row.expr()], Type::known(quiver_model::Kind::BigInt));
        Ok(Relation { steps, value })
    }

    fn check(&mut self, statement: &ast::Statement, scope: &Scope) -> Result<()> {
        match &statement.kind {
            StatementKind::CreateView(view) => self.view(view, &home_of(&view.name, scope)).map(drop),
            StatementKind::CreateGraph { name, graph, .. } => self.check_graph(graph, &home_of(name, scope)),
            StatementKind::CreateFunction { function, .. } | StatementKind::DeclareFunction(function) => {
                let count = function.parameters.as_ref().map_or(1, Vec::len);
                let arguments = (0..count).map(|_| self.symbols.var("", Type::ANY).expr()).collect();
                let body = self.function_scope(function, arguments, home_of(&function.name, scope), &mut Vec::new())?;
                self.query(&function.body, &body).map(drop)
            }
            _ => Err(Error::internal("this statement defines no view, function or graph")),
        }
    }
}

/// `scope`, but in the dataverse of the definition `name`, where its body resolves its names.
pub(super) fn home_of(name: &[Name], scope: &Scope) -> Scope {
    let Context { settings, used_at, is_stored, .. } = &*scope.context;
    let dataverse = entry_id(Namespace::Relation, name, scope).dataverse;
    Scope::new(Context { dataverse, settings: settings.clone(), used_at: *used_at, is_stored: *is_stored })
}
