//! SQL's `SELECT` list, and the clauses that refer to its columns by name or by number.

use std::collections::HashSet;

use itertools::Itertools;
use quiver_model::{Kind, Result};
use quiver_syntax::ast::{self, Column, ExprKind, Literal, Name, Output, Span};

use super::spelling;
use crate::algebra::{Expr, Relation, SortKey, Step};
use crate::bind::Binder;
use crate::bind::from::Rows;
use crate::bind::output::Fields;
use crate::bind::scope::Scope;

impl Binder<'_, '_> {
    /// A flat row, in which nothing is MISSING. The first `tables` variables of `rows` are those of FROM.
    pub(in crate::bind) fn sql_output(
        &mut self,
        columns: &[Column],
        exclude: &[Vec<Name>],
        tables: usize,
        rows: &mut Rows,
        scope: &Scope,
    ) -> Result<Expr> {
        let (mut fields, mut untyped, mut unnamed) = (Fields::new(), Vec::new(), 0);
        for column in columns {
            let spread = match column {
                Column::Star(_) => {
                    let variables = rows.variables.iter().enumerate();
                    variables.map(|(position, it)| (it.name.clone(), it.value.clone(), position < tables)).collect()
                }
                Column::Spread(expr) => {
                    let value = self.qualifier(expr, scope, &mut rows.steps)?;
                    let name = expr.implicit_name().map_or("value", |name| &name.text);
                    vec![(name.to_owned(), self.symbols.pin("", &value, &mut rows.steps), true)]
                }
                Column::Expr(ast::Aliased { expr, alias }) => {
                    let written = alias.as_ref().or(expr.implicit_name());
                    unnamed += usize::from(written.is_none());
                    let name = written.map_or_else(|| format!("${unnamed}"), |name| name.text.clone());
                    vec![(name, self.expr(expr, scope, &mut rows.steps)?, false)]
                }
            };
            for (name, value, is_table) in spread {
                match self.field_names(&value).filter(|_| is_table) {
                    Some(names) => {
                        fields.extend(names.into_iter().map(|it| (it.clone(), self.symbols.field(value.clone(), &it))));
                    }
                    None if is_table && self.symbols.resolved_type(&value.ty).kind == Kind::Any => untyped.push(value),
                    None => fields.push((name, value)),
                }
            }
        }
        let mut named = Fields::new();
        for (name, value) in distinctly_named(fields) {
            let value = self.without_missing(value)?;
            let value = self.symbols.pin(&name, &value, &mut rows.steps);
            named.push((name, value));
        }
        let mut item = Expr::object(named);
        if !untyped.is_empty() {
            item = self.symbols.call("spread_objects", untyped.into_iter().chain([item]).collect_vec())?;
        }
        for path in exclude {
            let mut texts = path.iter().map(|name| name.text.clone()).collect_vec();
            let names = self.field_names(&item).unwrap_or_default();
            texts[0] = spelling(&path[0], names.iter().map(String::as_str)).unwrap_or(&path[0].text).to_owned();
            item = self.exclude(item, &texts)?;
        }
        Ok(self.symbols.pin("value", &item, &mut rows.steps))
    }

    /// What a key of GROUP BY stands for: a number, or a name that no input has, is a column of the `SELECT` list.
    pub(in crate::bind) fn sql_group_key<'e>(
        &self,
        key: &'e ast::Expr,
        output: &'e Output,
        scope: &Scope,
    ) -> Result<&'e ast::Expr> {
        let Output::Columns { columns, .. } = output else { return Ok(key) };
        match &key.kind {
            ExprKind::Literal(Literal::Integer(number)) => {
                let listed =
                    columns.iter().map_while(|it| if let Column::Expr(it) = it { Some(&it.expr) } else { None });
                let listed = listed.collect_vec();
                if listed.len() < columns.len() && usize::try_from(*number).is_ok_and(|number| number > listed.len()) {
                    return Err(scope.invalid(key.span, "GROUP BY cannot count the columns of a `*`; name this one"));
                }
                numbered(&listed, *number, key.span, scope).copied()
            }
            ExprKind::Variable(name) if !self.is_column(name, scope) => {
                let aliased = columns.iter().filter_map(|column| match column {
                    Column::Expr(ast::Aliased { expr, alias: Some(alias) }) => Some((alias.text.as_str(), expr)),
                    _ => None,
                });
                let text = spelling(name, aliased.clone().map(|(alias, _)| alias));
                Ok(aliased.clone().find(|(alias, _)| Some(*alias) == text).map_or(key, |(_, expr)| expr))
            }
            _ => Ok(key),
        }
    }

    /// A number or a lone name is a column of `item`. Inside an expression, the inputs' columns come first.
    pub(in crate::bind) fn sql_sort_keys(
        &mut self,
        order: &[ast::OrderKey],
        item: &Expr,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Vec<SortKey>> {
        let scope = Scope { outputs: self.static_fields(item).unwrap_or_default().into(), ..scope.clone() };
        let mut keys = Vec::new();
        for key in order {
            let column = match &key.expr.kind {
                ExprKind::Literal(Literal::Integer(number)) => {
                    Some(numbered(&scope.outputs, *number, key.expr.span, &scope)?)
                }
                ExprKind::Variable(name) => {
                    let text = spelling(name, scope.outputs.iter().map(|(name, _)| name.as_str()));
                    scope.outputs.iter().find(|(name, _)| Some(name.as_str()) == text)
                }
                _ => None,
            };
            let value = column.map_or_else(|| self.expr(&key.expr, &scope, steps), |(_, value)| Ok(value.clone()))?;
            keys.push(self.sort_key(key, value, &scope)?);
        }
        Ok(keys)
    }

    /// Gives the columns of every branch the names of the first's, and numbers and instants one type.
    pub(in crate::bind) fn align_by_position(
        &self,
        branches: &mut [Relation],
        span: Span,
        scope: &Scope,
    ) -> Result<()> {
        let rows = branches.iter().map(|branch| self.static_fields(&branch.value)).collect::<Option<Vec<_>>>();
        let Some(rows) = rows else { return Ok(()) };
        if let Err(Some((first, other))) = rows.iter().map(Vec::len).all_equal_value() {
            return Err(scope.invalid(span, format!("one side has {first} columns and the other has {other}")));
        }
        let mut aligned = vec![Fields::new(); rows.len()];
        for (position, (name, _)) in rows[0].iter().enumerate() {
            let values = self.of_one_type(rows.iter().map(|row| row[position].1.clone()).collect())?;
            aligned.iter_mut().zip(values).for_each(|(row, value)| row.push((name.clone(), value)));
        }
        branches.iter_mut().zip(aligned).for_each(|(branch, row)| branch.value = Expr::object(row));
        Ok(())
    }
}

/// The column at a position, from 1.
fn numbered<'c, T>(columns: &'c [T], number: i64, span: Span, scope: &Scope) -> Result<&'c T> {
    let column = usize::try_from(number).ok().and_then(|number| columns.get(number.checked_sub(1)?));
    column.ok_or_else(|| scope.invalid(span, format!("there is no column {number}; SELECT lists {}", columns.len())))
}

/// SQL lets names repeat and an object does not, so a second `id` becomes `id_1`.
fn distinctly_named(mut fields: Fields) -> Fields {
    let mut taken: HashSet<String> = fields.iter().map(|(name, _)| name.clone()).collect();
    let mut next_suffix = std::collections::HashMap::new();
    for (name, _) in &mut fields {
        let suffix = next_suffix.entry(name.clone()).or_insert(0);
        while *suffix > 0 && !taken.insert(format!("{name}_{suffix}")) {
            *suffix += 1;
        }
        if *suffix > 0 {
            *name = format!("{name}_{suffix}");
        }
        *suffix += 1;
    }
    fields
}
