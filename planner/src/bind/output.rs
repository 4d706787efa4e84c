//! `SELECT`: the item that each row gives.

use itertools::Itertools;
use quiver_model::{Kind, Result, Value};
use quiver_syntax::ast::{self, Column, Name, Output};

use super::Binder;
use super::from::Rows;
use super::scope::Scope;
use crate::algebra::Expr;

pub(super) type Fields = Vec<(String, Expr)>;

enum Part {
    Field(String, Expr),
    Spread(Expr),
}

impl Binder<'_, '_> {
    /// The item, and the columns that ORDER BY may name.
    pub(super) fn output(&mut self, block: &ast::Block, rows: &mut Rows, scope: &Scope) -> Result<(Expr, Fields)> {
        let (columns, exclude) = match &block.output {
            Output::Columns { columns, exclude } => (columns, exclude),
            Output::Value(expr) => {
                // SQL has no such clause, but statements use it to read a dataset whose columns may have any names.
                let bind = if scope.is_sql() { Self::qualifier } else { Self::expr };
                let value = bind(self, expr, scope, &mut rows.steps)?;
                let value = self.symbols.pin("value", &value, &mut rows.steps);
                let is_literal = matches!(expr.kind, ast::ExprKind::Object(_));
                return Ok((value.clone(), value.as_fields().filter(|_| is_literal).unwrap_or_default()));
            }
        };
        let (mut parts, mut named, mut unnamed) = (Vec::new(), Fields::new(), 0);
        for column in columns {
            match column {
                Column::Star(_) => {
                    let latest = rows.variables.iter().rev().unique_by(|variable| &variable.name).collect_vec();
                    parts.extend(latest.into_iter().rev().map(|it| Part::Field(it.name.clone(), it.value.clone())));
                }
                Column::Spread(expr) => {
                    let value = self.expr(expr, scope, &mut rows.steps)?;
                    parts.push(Part::Spread(self.symbols.pin("", &value, &mut rows.steps)));
                }
                Column::Expr(ast::Aliased { expr, alias }) => {
                    let written = alias.as_ref().or(expr.implicit_name());
                    unnamed += usize::from(written.is_none());
                    let name = written.map_or_else(|| format!("${unnamed}"), |name| name.text.clone());
                    if named.iter().any(|(other, _)| *other == name) {
                        return Err(
                            scope.invalid(expr.span, format!("two columns are called `{name}`; rename one with AS"))
                        );
                    }
                    let value = self.expr(expr, scope, &mut rows.steps)?;
                    let value = self.symbols.pin(&name, &value, &mut rows.steps);
                    named.push((name.clone(), value.clone()));
                    parts.push(Part::Field(name, value));
                }
            }
        }
        let mut item = self.merge(parts)?;
        let lone =
            (matches!(columns[..], [Column::Star(_)]) && rows.variables.len() == 1).then(|| &rows.variables[0].name);
        for path in exclude {
            let left_out = lone.filter(|lone| **lone != path[0].text).cloned();
            item = self.exclude(
                item,
                &left_out.into_iter().chain(path.iter().map(|name: &Name| name.text.clone())).collect_vec(),
            )?;
        }
        Ok((self.symbols.pin("value", &item, &mut rows.steps), named))
    }

    /// The fields of `value`, if it is never NULL and its type says which they are.
    pub(super) fn static_fields(&self, value: &Expr) -> Option<Fields> {
        let ty = self.symbols.resolved_type(&value.ty);
        let Kind::Object(fields) = &ty.kind else { return None };
        let fields = fields.iter().map(|field| (field.name.clone(), self.symbols.field(value.clone(), &field.name)));
        (!ty.nullable).then(|| fields.collect())
    }

    /// Of two fields with one name the last wins, unless it is MISSING.
    fn merge(&self, parts: Vec<Part>) -> Result<Expr> {
        let lists = parts.iter().map(|part| match part {
            Part::Field(name, value) => Some(vec![(name.clone(), value.clone())]),
            Part::Spread(value) => self.static_fields(value),
        });
        let Some(lists) = lists.collect::<Option<Vec<Fields>>>() else {
            let objects = parts.into_iter().map(|part| match part {
                Part::Field(name, value) => Expr::object(vec![(name, value)]),
                Part::Spread(value) => value,
            });
            return self.symbols.call("spread_objects", objects.collect_vec());
        };
        let mut fields = Fields::new();
        for (name, value) in lists.into_iter().flatten() {
            match fields.iter_mut().find(|(other, _)| *other == name) {
                Some((_, earlier)) if value.ty.missable => {
                    let is_missing = self.symbols.call("is_missing", [value.clone()])?;
                    *earlier = self.symbols.case(vec![(is_missing, earlier.clone())], value);
                }
                Some((_, earlier)) => *earlier = value,
                None => fields.push((name, value)),
            }
        }
        Ok(Expr::object(fields))
    }

    pub(super) fn exclude(&self, item: Expr, path: &[String]) -> Result<Expr> {
        let Some(fields) = self.static_fields(&item).filter(|_| !item.ty.missable) else {
            let names = path.iter().map(|name| Expr::literal(Value::String(name.clone())));
            return self.symbols.call("exclude_path", [item].into_iter().chain(names).collect_vec());
        };
        let kept = fields.into_iter().filter(|(name, _)| path != [name.clone()]).map(|(name, value)| {
            let value = if name == path[0] { self.exclude(value, &path[1..])? } else { value };
            Ok((name, value))
        });
        Ok(Expr::object(kept.collect::<Result<_>>()?))
    }
}
