//! Calls: which function a name means, and the functions that the binder itself expands.

use quiver_functions::Function;
use quiver_model::{Decimal, Error, Kind, Result, Value, did_you_mean};
use quiver_storage::catalog::{Definition, EntryId, Namespace};
use quiver_syntax::ast::{self, ExprKind, StatementKind};

use super::Binder;
use super::aggregate::{AGGREGATES, is_aggregate};
use super::catalog::{dotted, entry_id, span_of};
use super::scope::{Context, Scope};
use super::sql;
use super::statement::home_of;
use super::window::WINDOW_FUNCTIONS;
use crate::algebra::{Expr, Relation, Step, built_in};

/// A user's function, with the scope that its body starts from.
pub(super) struct UserFunction {
    id: EntryId,
    function: ast::Function,
    scope: Scope,
}

/// The name of a built-in, in the one spelling that the binder compares.
pub(super) fn plain_name(call: &ast::Call) -> String {
    call.name[call.name.len() - 1].text.to_lowercase().replace('-', "_")
}

/// What `to_decimal` takes in place of a precision and a scale.
pub(super) fn largest_decimal(precision: u8, scale: u8) -> Expr {
    Expr::literal(Value::Decimal(Decimal { units: 10_i128.pow(precision.into()) - 1, scale }))
}

impl Binder<'_, '_> {
    pub(super) fn call(
        &mut self,
        call: &ast::Call,
        expr: &ast::Expr,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let (name, span) = (plain_name(call), expr.span);
        if let Some(user) = self.user_function(call, scope)? {
            if call.distinct || call.star || call.filter.is_some() || call.over.is_some() {
                return Err(scope.invalid(span, format!("`{}` is not an aggregate or a window function", user.id)));
            }
            let body = self.enter(&user, call, scope, steps)?;
            return self.expanding(&user.id, |binder| binder.expr(&user.function.body, &body, steps));
        }
        let id = self.resolve(Namespace::Function { arity: Some(call.args.len()) }, &call.name, scope);
        if call.name.len() > 1 && !self.shared.session.catalog.has_dataverse(&id.dataverse) {
            return Err(self.unknown("function", &id, span_of(&call.name), scope));
        }
        if let Some(window) = &call.over {
            return self.window(&name, call, window, span, scope, steps);
        }
        if is_aggregate(&name) {
            return self.aggregate(&name, call, span, scope);
        }
        if call.star || call.filter.is_some() || WINDOW_FUNCTIONS.contains(&name.as_str()) {
            let problem =
                if call.star || call.filter.is_some() { "is not an aggregate" } else { "needs an OVER clause" };
            return Err(scope.invalid(span, format!("`{}` {problem}", dotted(&call.name))));
        }
        if name == "grouping" {
            return self.grouping(&call.args, span, scope);
        }
        let arguments = self.exprs(&call.args, scope, steps)?;
        if let Some(part) = self.part_of_path(&name, &arguments, span, scope)? {
            return Ok(part);
        }
        if name == "decimal" && !call.distinct {
            return self.decimal(&arguments, span, scope);
        }
        let function = match sql::function_name(&name).filter(|_| scope.is_sql()) {
            Some(name) => built_in(name)?,
            None => self.built_in(&name, call, scope)?,
        };
        self.call_built_in(function, arguments, call.distinct, span, scope)
    }

    /// `decimal(x[, precision[, scale]])`, whose type depends on the values of its arguments.
    fn decimal(&self, arguments: &[Expr], span: ast::Span, scope: &Scope) -> Result<Expr> {
        const DEFAULT_SCALE: u8 = 10;
        let digits = |count: &Expr| u8::try_from(count.as_literal()?.as_integer()?).ok();
        let size = match arguments {
            [_] => Some((Decimal::MAX_DIGITS, DEFAULT_SCALE)),
            [_, precision] => digits(precision).zip(Some(0)),
            [_, precision, scale] => digits(precision).zip(digits(scale)),
            _ => None,
        };
        let size =
            size.filter(|(precision, scale)| (1..=Decimal::MAX_DIGITS).contains(precision) && scale <= precision);
        let refusal =
            "DECIMAL(p, s) takes whole numbers: from 1 to 38 digits in all, and at most as many after the point";
        let (precision, scale) = size.ok_or_else(|| scope.invalid(span, refusal))?;
        self.expect(&arguments[0], &Kind::Decimal(scale));
        self.operator("to_decimal", vec![arguments[0].clone(), largest_decimal(precision, scale)], span, scope)
    }

    pub(super) fn call_built_in(
        &self,
        function: &'static Function,
        mut arguments: Vec<Expr>,
        distinct: bool,
        span: ast::Span,
        scope: &Scope,
    ) -> Result<Expr> {
        if distinct {
            let aggregate = ["array_", "strict_"].into_iter().find_map(|form| function.name().strip_prefix(form));
            if !aggregate.is_some_and(is_aggregate) || arguments.len() != 1 {
                return Err(scope.invalid(span, format!("`{}` does not take DISTINCT", function.name())));
            }
            arguments = vec![self.symbols.call("distinct_items", arguments)?];
        }
        self.expect_arguments(function.name(), &arguments);
        if scope.is_sql() {
            arguments = self.sql_arguments(function.name(), arguments, span, scope)?;
        }
        self.symbols.call_at(function, arguments, scope.place(span))
    }

    pub(super) fn built_in(&self, name: &str, call: &ast::Call, scope: &Scope) -> Result<&'static Function> {
        quiver_functions::lookup(name).filter(|function| !function.is_internal()).ok_or_else(|| {
            let id = entry_id(Namespace::Relation, &call.name, scope);
            let stored = self.shared.session.catalog.entries().map(|(other, _)| other);
            let stored: Vec<&str> = stored
                .filter(|other| {
                    matches!(other.namespace, Namespace::Function { .. }) && other.dataverse == id.dataverse
                })
                .map(|other| other.name.as_str())
                .chain(self.shared.session.declared.iter().map(|declared| declared.function.name[0].text.as_str()))
                .collect();
            let message = if stored.contains(&id.name.as_str()) {
                format!("there is no function `{}` that takes {} arguments here", id.name, call.args.len())
            } else {
                let built_in = quiver_functions::all().map(Function::name).chain(AGGREGATES).chain(WINDOW_FUNCTIONS);
                let near = did_you_mean(&id.name, built_in.map(|name| name as &str).chain(stored));
                format!("there is no function `{}`{near}", dotted(&call.name))
            };
            Error::not_found(message).at(scope.place(span_of(&call.name)))
        })
    }

    /// Reads a path without fetching its vertices and edges.
    fn part_of_path(&self, name: &str, arguments: &[Expr], span: ast::Span, scope: &Scope) -> Result<Option<Expr>> {
        let [argument] = arguments else { return Ok(None) };
        let measures = |edges: &Expr| edges.as_var().and_then(|edges| self.paths.get(&edges.id));
        Ok(match name {
            "vertices" | "path_vertices" => Some(self.symbols.field(argument.clone(), "Vertices")),
            "edges" | "path_edges" => Some(self.symbols.field(argument.clone(), "Edges")),
            "len" | "array_length" | "array_count" => measures(argument).map(|(hops, _)| hops.expr()),
            "path_cost" => {
                let found = measures(&self.symbols.field(argument.clone(), "Edges"));
                let refusal = || scope.invalid(span, "PATH_COST takes the variable of a path, before any grouping");
                Some(found.ok_or_else(refusal)?.1.expr())
            }
            _ => None,
        })
    }

    fn user_function(&self, call: &ast::Call, scope: &Scope) -> Result<Option<UserFunction>> {
        for arity in [Some(call.args.len()), None] {
            let id = self.resolve(Namespace::Function { arity }, &call.name, scope);
            let mut declared = self.shared.session.declared.iter().rev().filter(|_| !scope.context.is_stored);
            if let Some(declared) = declared.find(|declared| {
                let ast::Function { name, parameters, .. } = &declared.function;
                let is_in_reach = call.name.len() == 1 || declared.dataverse == id.dataverse;
                is_in_reach && name[0].text == id.name && parameters.as_ref().map(Vec::len) == arity
            }) {
                let dataverse = declared.dataverse.clone();
                let settings = crate::Settings { dialect: declared.dialect, ..scope.context.settings.clone() };
                let scope = Scope::new(Context { dataverse, settings, used_at: None, is_stored: false });
                return Ok(Some(UserFunction { id, function: declared.function.clone(), scope }));
            }
            if let Some(entry) = self.entry(&id, scope)
                && let Definition::Function(source) = &entry.definition
                && let (StatementKind::CreateFunction { function, .. }, scope) =
                    self.open(source, span_of(&call.name), scope)?
            {
                return Ok(Some(UserFunction { id, scope: home_of(&function.name, &scope), function }));
            }
        }
        Ok(None)
    }

    /// The scope of a function's body, for one call.
    fn enter(&mut self, user: &UserFunction, call: &ast::Call, scope: &Scope, steps: &mut Vec<Step>) -> Result<Scope> {
        let mut arguments = self.exprs(&call.args, scope, steps)?;
        if user.function.parameters.is_none() {
            arguments = vec![self.symbols.collection(arguments, true)];
        }
        self.function_scope(&user.function, arguments, user.scope.clone(), steps)
    }

    pub(super) fn function_scope(
        &mut self,
        function: &ast::Function,
        arguments: Vec<Expr>,
        mut scope: Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Scope> {
        let variadic = [ast::Name { text: "args".to_owned(), span: function.body.span }];
        for (name, argument) in function.parameters.as_deref().unwrap_or(&variadic).iter().zip(arguments) {
            if scope.lookup(&name.text).is_some() {
                return Err(scope.invalid(name.span, format!("two parameters are called `{}`", name.text)));
            }
            let value = self.symbols.pin(&name.text, &argument, steps);
            scope.add(&self.variable(&name.text, value));
        }
        Ok(scope)
    }

    /// The rows of a select, or of a call of a function whose body is one.
    pub(super) fn as_select(&mut self, expr: &ast::Expr, scope: &Scope) -> Result<Option<Relation>> {
        let call = match &expr.kind {
            ExprKind::Subquery(select) => return self.select(select, scope).map(Some),
            ExprKind::Call(call) if call.over.is_none() && !call.distinct => call,
            _ => return Ok(None),
        };
        let Some(user) = self.user_function(call, scope)? else { return Ok(None) };
        let mut steps = Vec::new();
        let body = self.enter(&user, call, scope, &mut steps)?;
        let rows = self.expanding(&user.id, |binder| binder.as_select(&user.function.body, &body))?;
        Ok(rows.map(|rows| {
            if steps.is_empty() {
                return rows;
            }
            steps.push(Step::Apply(rows.steps));
            Relation { steps, value: rows.value }
        }))
    }
}
