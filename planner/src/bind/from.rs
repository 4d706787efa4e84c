//! `FROM`: inputs, joins and `UNNEST`. Every join is bound as an `Apply`; the optimizer chooses how to run it.

use quiver_model::{Error, Kind, Result, Value};
use quiver_storage::catalog::{Definition, Namespace};
use quiver_syntax::ast::{self, ExprKind, JoinKind, Literal, Name, Span, StatementKind, TermSource};

use super::catalog::span_of;
use super::scope::{BareNames, Meaning, Scope, Variable};
use super::sql::spelling;
use super::statement::home_of;
use super::{Binder, MOST_VARIABLES, Origin};
use crate::algebra::{Expr, Op, Relation, Step, Var, for_each_step, push_filter};

/// Steps, and the variables that they bring into scope.
#[derive(Clone, Default)]
pub(super) struct Rows {
    pub steps: Vec<Step>,
    pub variables: Vec<Variable>,
}

impl Rows {
    /// `outer`, with these variables in it.
    pub fn scope(&self, outer: &Scope) -> Scope {
        let mut scope = outer.clone();
        self.variables.iter().for_each(|variable| scope.add(variable));
        scope.open_rows(self.variables.iter().map(|variable| variable.value.clone()).collect());
        scope
    }

    fn join(&mut self, other: Self) {
        self.steps.push(Step::Apply(other.steps));
        self.variables.extend(other.variables);
    }
}

impl Binder<'_, '_> {
    pub(super) fn from(&mut self, terms: &[ast::Term], outer: &Scope) -> Result<Rows> {
        let mut rows = Rows::default();
        for term in terms {
            let before = rows.scope(outer);
            // Only the term's own rows can be padded, but they can be so by any later join in it.
            let is_padded = term
                .joins
                .iter()
                .any(|join| matches!(join, ast::Join::Join { kind: JoinKind::Right | JoinKind::Full, .. }));
            let first = if is_padded { before.behind_barrier() } else { before.clone() };
            let (mut own, span) = match &term.source {
                TermSource::Input(input) => (self.aliased_input(input, &first)?, input.expr.span),
                TermSource::Graph(graph) => (self.pattern(graph, &first)?, graph.span),
            };
            for join in &term.joins {
                own = self.join(own, join, &before, &rows)?;
            }
            // A vertex that an earlier term named is the same variable, not a second one.
            let is_earlier = |new: &Variable| {
                rows.variables.iter().any(|old| old.name == new.name && old.graph.is_some() && old.graph == new.graph)
            };
            own.variables.retain(|variable| !is_earlier(variable));
            rows.join(own);
            let names = || rows.variables.iter().map(|variable| &variable.name);
            if let Some(twice) = itertools::Itertools::duplicates(names()).next() {
                return Err(outer.invalid(span, format!("FROM binds `{twice}` twice; give one of them another alias")));
            }
        }
        Ok(rows)
    }

    fn join(&mut self, mut left: Rows, join: &ast::Join, before: &Scope, earlier: &Rows) -> Result<Rows> {
        let visible = |sides: &[&Rows]| {
            let variables = [earlier].iter().chain(sides).flat_map(|rows| rows.variables.clone()).collect();
            Rows { steps: Vec::new(), variables }.scope(before)
        };
        let (kind, input, on, mut scope) = match join {
            ast::Join::Join { kind, input, on } => (*kind, input, on.as_ref(), before.clone()),
            ast::Join::Unnest { outer: false, input } => (JoinKind::Inner, input, None, visible(&[&left])),
            ast::Join::Unnest { outer: true, input } => (JoinKind::Left, input, None, visible(&[&left])),
        };
        scope.barriers += usize::from(matches!(kind, JoinKind::Left | JoinKind::Full));
        let right = self.aliased_input(input, &scope)?;
        let mut condition = Vec::new();
        if let Some(on) = on {
            let test = self.expr(on, &visible(&[&left, &right]), &mut condition)?;
            push_filter(&mut condition, test);
        }
        let on_condition = |side: &Rows| Rows {
            steps: [Step::Apply(side.steps.clone())].into_iter().chain(condition.clone()).collect(),
            variables: side.variables.clone(),
        };
        match kind {
            JoinKind::Inner => {
                left.join(right);
                left.steps.extend(condition);
            }
            JoinKind::Left => left.join(self.optional(on_condition(&right))),
            JoinKind::Right => {
                let padded = self.optional(on_condition(&left));
                left = Rows {
                    steps: vec![Step::Apply(right.steps), Step::Apply(padded.steps)],
                    variables: padded.variables,
                };
                left.variables.extend(right.variables);
            }
            JoinKind::Full => {
                let found = self.symbols.var("found", quiver_model::Type::known(Kind::Boolean));
                let mut unmatched = vec![Step::Apply(right.steps.clone())];
                unmatched.push(Step::Exists { steps: on_condition(&left).steps, found: found.clone() });
                unmatched.push(Step::Filter(self.symbols.call("not", [found.expr()])?));
                let absent = left.variables.iter().map(|_| Expr::literal(Value::Missing));
                let alone = absent.chain(right.variables.iter().map(|variable| variable.value.clone())).collect();
                left.join(self.optional(on_condition(&right)));
                let matched = left.variables.iter().map(|variable| variable.value.clone()).collect();
                let names: Vec<&str> = left.variables.iter().map(|variable| variable.name.as_str()).collect();
                let (union, values) = self.union(&names, vec![(left.steps, matched), (unmatched, alone)]);
                left.variables.iter_mut().zip(values).for_each(|(variable, value)| variable.value = value);
                left.steps = vec![union];
                // Both sides are now written out twice, so a chain doubles at each join.
                let mut operators = 0;
                for_each_step(&left.steps, &mut |_| operators += 1);
                if operators > MOST_VARIABLES {
                    return Err(Error::exhausted(format!(
                        "these FULL JOINs need more than {MOST_VARIABLES} operators"
                    )));
                }
            }
        }
        Ok(left)
    }

    /// The same rows, or where there are none, one whose variables are MISSING.
    pub(super) fn optional(&mut self, Rows { steps, mut variables }: Rows) -> Rows {
        let mut results = Vec::new();
        for variable in &mut variables {
            let padded = self.symbols.var(&variable.name, variable.value.ty.clone().or_missing());
            results.push((padded.clone(), std::mem::replace(&mut variable.value, padded.expr())));
        }
        Rows { steps: vec![Step::Optional { steps, results }], variables }
    }

    fn aliased_input(&mut self, input: &ast::Input, scope: &Scope) -> Result<Rows> {
        let refusal = || scope.invalid(input.expr.span, "this input of FROM needs an alias, as in `… AS x`");
        let written = input.alias.as_ref().or(input.expr.implicit_name()).map(|name| name.text.clone());
        // SQL reaches the columns without one.
        let name = &written
            .or_else(|| scope.is_sql().then(|| format!("input{}", input.expr.span.start)))
            .ok_or_else(refusal)?;
        let Some(at) = &input.position else {
            let Relation { steps, value } = self.input(&input.expr, name, scope)?;
            return Ok(Rows { steps, variables: vec![self.variable(name, value)] });
        };
        let position = self.bigint(&at.text);
        let Relation { mut steps, mut value } = self.input(&input.expr, name, &scope.behind_barrier())?;
        match steps.last_mut() {
            Some(Step::Unnest { position: unnumbered @ None, .. }) if !self.streams(&input.expr, scope) => {
                *unnumbered = Some(position.clone())
            }
            _ => {
                let mut before = Vec::new();
                let collection = self.collect(Relation { steps, value }, &mut before);
                let items = self.unnest(name, collection, Some(position.clone()));
                (steps, value) = ([before, items.steps].concat(), items.value);
            }
        }
        Ok(Rows { steps, variables: vec![self.variable(name, value), self.variable(&at.text, position.expr())] })
    }

    /// Whether an input may be a query of its own, and not just a collection to unnest.
    fn streams(&self, input: &ast::Expr, scope: &Scope) -> bool {
        match &input.kind {
            ExprKind::Variable(name) => !matches!(scope.lookup(&name.text), Some(Meaning::Variable(_))),
            ExprKind::Field(..) => self.names_a_dataset(input, scope),
            _ => true,
        }
    }

    /// One row for each item of an input of FROM or of a quantifier. `name` is what EXPLAIN calls the item.
    pub(super) fn input(&mut self, input: &ast::Expr, name: &str, scope: &Scope) -> Result<Relation> {
        self.nested(|binder| {
            if let Some(rows) = binder.named_input(input, name, scope)? {
                return Ok(rows);
            }
            let mut steps = Vec::new();
            let collection = binder.expr(input, scope, &mut steps)?;
            let items = binder.unnest(name, collection, None);
            steps.extend(items.steps);
            Ok(Relation { steps, value: items.value })
        })
    }

    fn named_input(&mut self, input: &ast::Expr, name: &str, scope: &Scope) -> Result<Option<Relation>> {
        if let ExprKind::Literal(Literal::String(path)) = &input.kind {
            return self.scan(Origin::Files(path.clone()), name, input.span, scope).map(Some);
        }
        let Some(mut dotted) = input.as_dotted() else { return self.as_select(input, scope) };
        if scope.is_sql() {
            // A table's name here is never the variable of a block around it, as in `FROM t WHERE … (FROM t AS u …)`.
            let is_table = |meaning: &Meaning| !matches!(meaning, Meaning::Variable(_) | Meaning::Graph(_));
            let tables = scope.meanings().filter(|(_, meaning)| dotted.len() == 1 && is_table(meaning));
            let text = spelling(&dotted[0], tables.clone().map(|(name, _)| name));
            match tables.clone().find(|(name, _)| Some(*name) == text) {
                Some((_, Meaning::Definition(definition))) if definition.is_query() => {
                    return self.definition_rows(definition).map(Some);
                }
                Some((_, Meaning::Working(working))) => return working.rows(input.span, scope).map(Some),
                None if self.is_entry(&dotted, scope) => return self.dataset(&dotted, name, scope),
                _ => {}
            }
            if let Some(text) = spelling(&dotted[0], scope.names()) {
                dotted[0].text = text.to_owned();
            }
        }
        match (scope.lookup(&dotted[0].text), dotted.len()) {
            (Some(Meaning::Definition(definition)), 1) if definition.is_query() => {
                self.definition_rows(definition).map(Some)
            }
            (Some(Meaning::Working(working)), 1) => working.rows(input.span, scope).map(Some),
            (Some(_), _) => Ok(None),
            (None, _) => self.dataset(&dotted, name, scope),
        }
    }

    pub(super) fn names_a_dataset(&self, expr: &ast::Expr, scope: &Scope) -> bool {
        let Some(dotted) = expr.as_dotted().filter(|dotted| scope.lookup(&dotted[0].text).is_none()) else {
            return false;
        };
        self.is_entry(&dotted, scope)
    }

    fn is_entry(&self, dotted: &[Name], scope: &Scope) -> bool {
        self.entry(&self.resolve(Namespace::Relation, dotted, scope), scope).is_some()
    }

    /// The rows of a dataset or view. `None` if there is no such thing, but the name can be a field.
    fn dataset(&mut self, dotted: &[Name], name: &str, scope: &Scope) -> Result<Option<Relation>> {
        let (id, span) = (self.resolve(Namespace::Relation, dotted, scope), span_of(dotted));
        let Some(entry) = self.entry(&id, scope) else {
            if let Some(rows) = self.system_table(&id, name, span, scope)? {
                return Ok(Some(rows));
            }
            let is_field = match &scope.bare_names {
                _ if scope.is_sql() => self.is_column(&dotted[0], scope),
                BareNames::FieldsOf(row) => self.symbols.field(row.clone(), &dotted[0].text).ty.kind != Kind::Nothing,
                _ => false,
            };
            return if is_field { Ok(None) } else { Err(self.unknown("dataset or view", &id, span, scope)) };
        };
        if let Definition::View(source) = &entry.definition
            && let (StatementKind::CreateView(view), stored) = self.open(source, span, scope)?
        {
            return self.expanding(&id, |binder| binder.view(&view, &home_of(&view.name, &stored))).map(Some);
        }
        self.scan(Origin::Dataset(id), name, span, scope).map(Some)
    }

    fn scan(&mut self, origin: Origin, name: &str, span: Span, scope: &Scope) -> Result<Relation> {
        let table = self.stored_table(origin, span, scope)?;
        let row = self.symbols.reference(name, [table]);
        let row_type = self.symbols.table(table).row_type.clone();
        // A reference is always known, so it cannot stand for a row that may be NULL.
        let value = if row_type.nullable || row_type.missable {
            Expr::new(Op::Fetch(Vec::new()), vec![row.expr()], row_type)
        } else {
            row.expr()
        };
        Ok(Relation { steps: vec![Step::Scan(row)], value })
    }

    pub(super) fn unnest(&mut self, name: &str, collection: Expr, position: Option<Var>) -> Relation {
        let collection = if matches!(collection.ty.kind, Kind::Reference(_)) {
            self.symbols.resolve(collection)
        } else {
            collection
        };
        let item = self.symbols.var(name, collection.ty.item());
        Relation { value: item.expr(), steps: vec![Step::Unnest { collection, item, position }] }
    }
}
