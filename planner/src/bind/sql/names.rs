//! SQL's names: a column needs no variable in front, and a name without quotes may be in another case.

use itertools::Itertools;
use quiver_model::{Kind, Result, did_you_mean};
use quiver_syntax::ast::{self, ExprKind, Name};

use crate::algebra::{Expr, Step};
use crate::bind::Binder;
use crate::bind::catalog::{CATALOG_NAME, dotted};
use crate::bind::expr::not_a_key;
use crate::bind::scope::{BareNames, Meaning, Scope, Variable};

/// The one of `known` that `name` means: itself, or without quotes the only one that differs just in case.
pub(in crate::bind) fn spelling<'k>(name: &Name, known: impl IntoIterator<Item = &'k str>) -> Option<&'k str> {
    let alike = known.into_iter().filter(|known| known.eq_ignore_ascii_case(&name.text)).unique().collect_vec();
    match alike[..] {
        [only] if name.is_bare() => Some(only),
        _ => alike.into_iter().find(|known| *known == name.text),
    }
}

/// Where a name without a variable in front leads.
enum Found {
    /// A variable, a definition, or something out of reach, all as in SQL++.
    Variable,
    /// The rows of one block that have such a column.
    Column(Vec<Expr>),
    Output(Expr),
}

impl Binder<'_, '_> {
    /// The fields that the type of `row` lists, even if it may be unknown. `None` if it is not an object's.
    pub(in crate::bind) fn field_names(&self, row: &Expr) -> Option<Vec<String>> {
        let Kind::Object(fields) = self.symbols.resolved_type(&row.ty).kind else { return None };
        Some(fields.iter().map(|field| field.name.clone()).collect())
    }

    /// Whether its type cannot rule out a column. Types come from the data, so an empty dataset's says too little.
    fn may_have_any_column(&self, row: &Expr) -> bool {
        let is_empty = matches!(&row.ty.kind, Kind::Reference(tables) if tables.iter().any(|it| self.is_empty(*it)));
        is_empty || matches!(self.symbols.resolved_type(&row.ty).kind, Kind::Any | Kind::Nothing)
    }

    /// The rows whose columns are in scope, a list for each block from the innermost.
    fn rows_in(scope: &Scope) -> impl Iterator<Item = &[Expr]> {
        let element = if let BareNames::FieldsOf(row) = &scope.bare_names { Some(row) } else { None };
        let blocks = scope.meanings().filter_map(|(_, meaning)| match meaning {
            Meaning::Columns(rows) => Some(&rows[..]),
            _ => None,
        });
        element.map(std::slice::from_ref).into_iter().chain(blocks)
    }

    fn names_in(&self, scope: &Scope) -> Vec<String> {
        let columns = Self::rows_in(scope).flatten().filter_map(|row| self.field_names(row)).flatten();
        let outputs = scope.outputs.iter().map(|(name, _)| name.clone());
        columns.chain(scope.names().map(str::to_owned)).chain(outputs).collect()
    }

    /// Also gives the name as it is spelt there.
    fn find(&self, name: &Name, scope: &Scope) -> Option<(String, Found)> {
        let text = spelling(name, self.names_in(scope).iter().map(String::as_str))?.to_owned();
        let having = |rows: &[Expr]| {
            let has_it = |row: &&Expr| self.field_names(row).is_some_and(|names| names.contains(&text));
            Some(rows.iter().filter(has_it).cloned().collect_vec()).filter(|rows| !rows.is_empty()).map(Found::Column)
        };
        // Inside a pattern's brackets or a quantifier, the element comes before the blocks around it.
        let of_element = match &scope.bare_names {
            BareNames::FieldsOf(row) if scope.lookup(&text).is_none() => having(std::slice::from_ref(row)),
            _ => None,
        };
        let found = of_element.or_else(|| {
            scope.meanings().find_map(|(own, meaning)| match meaning {
                Meaning::Columns(rows) => having(rows),
                Meaning::Graph(_) => None,
                _ => (own == text).then_some(Found::Variable),
            })
        });
        let output = || scope.outputs.iter().find(|(own, _)| *own == text).map(|(_, it)| Found::Output(it.clone()));
        found.or_else(output).map(|found| (text, found))
    }

    pub(in crate::bind) fn is_column(&self, name: &Name, scope: &Scope) -> bool {
        matches!(self.find(name, scope), Some((_, Found::Column(_))))
    }

    pub(in crate::bind) fn sql_name(
        &mut self,
        name: &Name,
        expr: &ast::Expr,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let (text, rows) = match self.find(name, scope) {
            Some((_, Found::Output(value))) => return Ok(value),
            Some((text, Found::Variable)) => return self.name(&Name { text, span: name.span }, expr, scope, steps),
            Some((text, Found::Column(rows))) => (text, rows),
            None if matches!(scope.bare_names, BareNames::Datasets) => return self.name(name, expr, scope, steps),
            None => {
                let open =
                    |rows: &[Expr]| rows.iter().filter(|row| self.may_have_any_column(row)).cloned().collect_vec();
                (name.text.clone(), Self::rows_in(scope).map(open).find(|rows| !rows.is_empty()).unwrap_or_default())
            }
        };
        let problem = match &rows[..] {
            [row] if !scope.hides(row) => return Ok(self.symbols.field(row.clone(), &text)),
            [row] => match scope.keyed.iter().find_map(|group| group.key_equal_to(row)) {
                Some(row) => return Ok(self.symbols.field(row, &text)),
                None => not_a_key(&text),
            },
            [] => no_column(name, "there is", &self.names_in(scope)),
            _ => format!("several inputs of FROM may have a column `{text}`; write it as `table.{text}`"),
        };
        Err(scope.invalid(name.span, problem))
    }

    /// `base.name`
    pub(in crate::bind) fn sql_field(
        &mut self,
        base: &ast::Expr,
        name: &Name,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let row = self.qualifier(base, scope, steps)?;
        let Some(names) = self.field_names(&row) else { return Ok(self.symbols.field(row, &name.text)) };
        if let Some(text) = spelling(name, names.iter().map(String::as_str)) {
            return Ok(self.symbols.field(row, text));
        }
        // Below the columns, a field that is not there is NULL.
        match self.table_in(base, scope) {
            Some(table) if !self.may_have_any_column(&row) => {
                Err(scope.invalid(name.span, no_column(name, &format!("`{}` has", table.name), &names)))
            }
            _ => Ok(self.symbols.field(row, &name.text)),
        }
    }

    /// What stands before a dot, where a table comes before a column of the same name.
    pub(in crate::bind) fn qualifier(
        &mut self,
        base: &ast::Expr,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let Some(Variable { name, value, program, .. }) = self.table_in(base, scope) else {
            return self.expr(base, scope, steps);
        };
        if *program != self.program {
            return self.name(&Name { text: name.clone(), span: base.span }, base, scope, steps);
        }
        if !scope.hides(value) {
            return Ok(value.clone());
        }
        let as_key = scope.keyed.iter().find_map(|group| group.key_equal_to(value));
        as_key.ok_or_else(|| scope.invalid(base.span, not_a_key(name)))
    }

    /// The variable of FROM that `base` names: as `t`, `dataverse.t` or `quiver.dataverse.t`.
    fn table_in<'s>(&self, base: &ast::Expr, scope: &'s Scope) -> Option<&'s Variable> {
        let is_row = |value: &Expr| Self::rows_in(scope).flatten().any(|row| row == value);
        let tables = scope.meanings().filter_map(|(_, meaning)| match meaning {
            Meaning::Variable(variable) if is_row(&variable.value) => Some(variable),
            _ => None,
        });
        let text = spelling(base.implicit_name()?, tables.clone().map(|table| table.name.as_str()))?;
        let table = tables.clone().find(|table| table.name == text)?;
        let ExprKind::Field(prefix, _) = &base.kind else { return Some(table) };
        let prefix = prefix.as_dotted().filter(|prefix| self.find(&prefix[0], scope).is_none())?;
        let has_catalog = prefix.len() > 1 && prefix[0].text.eq_ignore_ascii_case(CATALOG_NAME);
        let dataverse = dotted(&prefix[usize::from(has_catalog)..]);
        let mut known = self.shared.session.catalog.dataverses().chain([crate::bind::system::DATAVERSE]);
        known.any(|known| known.eq_ignore_ascii_case(&dataverse)).then_some(table)
    }
}

fn no_column(name: &Name, subject: &str, known: &[String]) -> String {
    let mut advice = did_you_mean(&name.text, known);
    if advice.is_empty() && !name.is_bare() {
        advice = "; in this dialect a string is written in single quotes".to_owned();
    }
    format!("{subject} no column `{}`{advice}", name.text)
}
