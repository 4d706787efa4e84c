//! Named queries: the definitions of `WITH` and `LET`, and views.

use std::cell::RefCell;
use std::rc::Rc;

use quiver_functions::Volatility;
use quiver_model::{Kind, Result, Value};
use quiver_storage::catalog::{self, DeclaredType, Namespace};
use quiver_syntax::ast::{self, ExprKind, Name, Span};

use super::Binder;
use super::call::plain_name;
use super::catalog::{entry_id, scalar_kind, span_of};
use super::scope::{Definition, LocalGraph, Meaning, Scope, Variable};
use crate::algebra::{Expr, Relation, Step};

impl Binder<'_, '_> {
    /// Adds `definitions` to `scope`, and gives the variables among them. Those that open a query are left to be
    /// bound where they are used, so that `FROM name` streams the rows instead of collecting them first.
    pub(super) fn define(
        &mut self,
        definitions: &[ast::Definition],
        opens_query: bool,
        scope: &mut Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Vec<Variable>> {
        let (mut variables, mut names) = (Vec::new(), Vec::new());
        for definition in definitions {
            let binding = match definition {
                ast::Definition::Value(binding) => binding,
                ast::Definition::Graph { name, graph } => {
                    self.check_graph(graph, scope)?;
                    let graph = LocalGraph { graph: graph.clone(), scope: scope.clone() };
                    scope.define(&name.text, Meaning::Graph(Rc::new(graph)));
                    continue;
                }
            };
            let name = &binding.name;
            if names.contains(&name) {
                return Err(scope.invalid(name.span, format!("`{}` is defined twice", name.text)));
            }
            names.push(name);
            let home = Scope { allows_windows: scope.allows_windows && !opens_query, ..scope.clone() };
            let definition =
                Rc::new(Definition { binding: binding.clone(), scope: home, constant: RefCell::default() });
            if opens_query && !self.may_vary(&binding.value) {
                // Its mistakes are reported even if nothing uses it.
                if self.attempt == 0 {
                    self.tentatively(|binder| binder.definition_value(&definition, &mut Vec::new()))?;
                }
                scope.define(&name.text, Meaning::Definition(definition));
                continue;
            }
            let value = self.definition_value(&definition, steps)?;
            let value = self.symbols.pin(&name.text, &value, steps);
            variables.push(Variable { graph: graph_of(&binding.value, scope), ..self.variable(&name.text, value) });
            scope.add(&variables[variables.len() - 1]);
        }
        Ok(variables)
    }

    /// Whether binding `expr` twice might give two different values.
    fn may_vary(&self, expr: &ast::Expr) -> bool {
        let mut may_vary = false;
        expr.walk(&mut |part| {
            if let ExprKind::Call(call) = &part.kind {
                let function = quiver_functions::lookup(&plain_name(call));
                may_vary |=
                    function.is_some_and(|function| function.volatility(call.args.len()) == Volatility::Volatile);
            }
        });
        may_vary
    }

    pub(super) fn definition_value(&mut self, definition: &Definition, steps: &mut Vec<Step>) -> Result<Expr> {
        let attempt = (self.program, self.attempt);
        if let Some((_, constant)) = definition.constant.borrow().as_ref().filter(|(owner, _)| *owner == attempt) {
            return Ok(constant.clone());
        }
        let binding = &definition.binding;
        let is_select = matches!(binding.value.kind, ExprKind::Subquery(_));
        let value = match &binding.value.kind {
            _ if !binding.columns.is_empty() || (binding.recursive && is_select) => {
                let rows = self.definition_rows(definition)?;
                self.collect(rows, steps)
            }
            // A named select is a table, and not the one value that it would be in an expression.
            ExprKind::Subquery(select) if definition.scope.is_sql() => {
                self.subquery(select, &definition.scope, steps)?
            }
            _ => self.expr(&binding.value, &definition.scope, steps)?,
        };
        if !value.vars().is_empty() || value.is_volatile() {
            return Ok(value);
        }
        let value = self.constant(value);
        *definition.constant.borrow_mut() = Some((attempt, value.clone()));
        Ok(value)
    }

    /// Sets aside a large expression with no variables, so that definitions built on each other stay small.
    fn constant(&mut self, value: Expr) -> Expr {
        const MOST_PARTS: usize = 200;
        if value.size() <= MOST_PARTS {
            value
        } else {
            self.scalar(Relation { steps: Vec::new(), value }, &mut Vec::new())
        }
    }

    pub(super) fn definition_rows(&mut self, definition: &Definition) -> Result<Relation> {
        let ast::Binding { name, columns, recursive, value } = &definition.binding;
        self.named_query(name, columns, *recursive, value, &definition.scope)
    }

    fn named_query(
        &mut self,
        name: &Name,
        columns: &[Name],
        recursive: bool,
        body: &ast::Expr,
        scope: &Scope,
    ) -> Result<Relation> {
        if recursive && let Some(rows) = self.recursion(name, columns, body, scope)? {
            return Ok(rows);
        }
        let Relation { steps, value } = self.input(body, &name.text, scope)?;
        if columns.is_empty() {
            return Ok(Relation { steps, value });
        }
        let values = self.by_position(&value, columns.len(), body.span, scope)?;
        Ok(Relation { steps, value: named_columns(columns, values, scope)? })
    }

    /// The columns of a select's item, of which there must be `count`.
    pub(super) fn by_position(&self, item: &Expr, count: usize, span: Span, scope: &Scope) -> Result<Vec<Expr>> {
        let fields = self.static_fields(item).map(|fields| fields.into_iter().map(|(_, value)| value).collect());
        let values: Vec<Expr> = fields.unwrap_or_else(|| vec![item.clone()]);
        if values.len() != count {
            let columns = if count == 1 { "column" } else { "columns" };
            let problem = format!("this query must give {count} {columns}, but it gives {}", values.len());
            return Err(scope.invalid(span, problem));
        }
        Ok(values)
    }

    pub(super) fn view(&mut self, view: &ast::CreateView, scope: &Scope) -> Result<Relation> {
        let name = &view.name[view.name.len() - 1];
        let Relation { mut steps, value } = self.named_query(name, &view.columns, view.recursive, &view.body, scope)?;
        let Some(shape) = &view.shape else { return Ok(Relation { steps, value }) };
        let declared = self.view_fields(&shape.ty, name.span, scope)?;
        if let Some(key) = shape.key.iter().find(|key| key.len() > 1 || !declared.iter().any(|it| it.0 == key[0].text))
        {
            return Err(scope.invalid(span_of(key), "a key of a view must be one of its fields"));
        }
        let mut fields = Vec::new();
        for (field, kind, is_optional) in declared {
            let format = match kind {
                Kind::Date => &shape.date_format,
                Kind::Time => &shape.time_format,
                Kind::DateTime => &shape.datetime_format,
                _ => &None,
            };
            let converted = self.convert(self.symbols.field(value.clone(), &field), &kind, format.as_deref())?;
            let converted = self.symbols.hold(&field, converted, &mut steps).expr();
            if !is_optional || shape.key.iter().any(|key| key[0].text == field) {
                steps.push(Step::Filter(
                    self.symbols.call("not", [self.symbols.call("is_unknown", [converted.clone()])?])?,
                ));
            }
            fields.push((field, converted));
        }
        Ok(Relation { steps, value: Expr::object(fields) })
    }

    /// `value` as its kind's constructor makes it, or NULL.
    fn convert(&self, value: Expr, kind: &Kind, format: Option<&str>) -> Result<Expr> {
        let construct = |arguments: Vec<Expr>| self.symbols.call(&kind.to_string(), arguments);
        let mut converted = construct(vec![value.clone()])?;
        if let Some(format) = format {
            let parsed = construct(vec![value.clone(), Expr::literal(format)])?;
            converted = self.symbols.case(vec![(self.symbols.call("is_string", [value])?, parsed)], converted);
        }
        self.symbols.call("if_missing", [converted, Expr::literal(Value::Null)])
    }

    /// The name, kind and optionality of each field of a view's shape.
    fn view_fields(&self, shape: &ast::Type, span: Span, scope: &Scope) -> Result<Vec<(String, Kind, bool)>> {
        let fields: Option<Vec<_>> = match shape {
            ast::Type::Object { closed: true, fields } => (fields.iter())
                .map(|field| match &field.ty {
                    ast::Type::Named(name) if name.len() == 1 => {
                        Some((field.name.text.clone(), scalar_kind(&name[0].text)?, field.optional))
                    }
                    _ => None,
                })
                .collect(),
            ast::Type::Named(name) => {
                let id = entry_id(Namespace::Type, name, scope);
                let entry = self.entry(&id, scope).ok_or_else(|| self.unknown("type", &id, span_of(name), scope))?;
                match &entry.definition {
                    catalog::Definition::Type(DeclaredType::Object { closed: true, fields }) => (fields.iter())
                        .map(|field| match &field.ty {
                            DeclaredType::Scalar(kind) => Some((field.name.clone(), kind.clone(), field.optional)),
                            _ => None,
                        })
                        .collect(),
                    _ => None,
                }
            }
            _ => None,
        };
        let is_flat = |fields: &Vec<(String, Kind, bool)>| fields.iter().all(|(_, kind, _)| *kind != Kind::Any);
        fields
            .filter(is_flat)
            .ok_or_else(|| scope.invalid(span, "the type of a view must be closed, with scalar fields only"))
    }
}

pub(super) fn named_columns(names: &[Name], values: Vec<Expr>, scope: &Scope) -> Result<Expr> {
    if let Some((_, twice)) = names.iter().enumerate().find(|(position, name)| names[..*position].contains(name)) {
        return Err(scope.invalid(twice.span, format!("two columns are called `{}`", twice.text)));
    }
    Ok(Expr::object(names.iter().map(|name| name.text.clone()).zip(values).collect()))
}

/// The graph that `expr` is a vertex of, if it is just the variable of one.
pub(super) fn graph_of(expr: &ast::Expr, scope: &Scope) -> Option<usize> {
    let ExprKind::Variable(name) = &expr.kind else { return None };
    match scope.lookup(&name.text)? {
        Meaning::Variable(variable) => variable.graph,
        _ => None,
    }
}
