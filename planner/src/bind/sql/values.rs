//! SQL's values: one unknown, subqueries that stand for a value, and the conversions that it makes unasked.

use itertools::Itertools;
use quiver_exec::AggregateFunction;
use quiver_functions::Context;
use quiver_model::{Column, Decimal, Kind, Result, Type, Value, iso};
use quiver_syntax::ast::{self, ExprKind, Span};

use crate::algebra::{Expr, Relation, Step, built_in, gives_one_row};
use crate::bind::Binder;
use crate::bind::call::largest_decimal;
use crate::bind::scope::Scope;

/// The built-in that SQL means by a name that SQL++ has for another.
pub(in crate::bind) fn function_name(name: &str) -> Option<&'static str> {
    Some(match name {
        "substr" | "substring" => "sql_substring",
        "position" => "strpos",
        "regexp_position" => "regexp_position1",
        "ifnull" | "if_null" => "coalesce",
        _ => return None,
    })
}

impl Binder<'_, '_> {
    /// For the places where MISSING could be told from NULL. Elsewhere it stays, so that indexes still serve.
    pub(in crate::bind) fn without_missing(&self, value: Expr) -> Result<Expr> {
        if value.ty.missable { self.symbols.call("if_missing", [value, Expr::literal(Value::Null)]) } else { Ok(value) }
    }

    /// The one column of a subquery's one row, or NULL.
    pub(in crate::bind) fn scalar_subquery(
        &mut self,
        select: &ast::Select,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let mut rows = self.select(select, &scope.behind_barrier())?;
        rows.value = self.by_position(&rows.value, 1, select.span, scope)?.remove(0);
        if gives_one_row(&rows.steps) {
            return Ok(self.scalar(rows, steps));
        }
        rows.steps = vec![Step::Apply(rows.steps), Step::Limit { count: Some(Expr::literal(2)), offset: None }];
        let first_two = self.fold(rows, AggregateFunction::Collect { as_array: false });
        let first_two = self.scalar(first_two, steps);
        self.operator("only_item", vec![first_two], select.span, scope)
    }

    /// `value IN list`, where a subquery gives the values of its columns.
    pub(in crate::bind) fn sql_in(
        &mut self,
        value: &ast::Expr,
        list: &ast::Expr,
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let needle = self.expr(value, scope, steps)?;
        let operands = match &list.kind {
            ExprKind::Array(items) => {
                let all = [needle].into_iter().chain(self.exprs(items, scope, steps)?).collect();
                let mut all = self.comparable(all, span, scope)?;
                vec![all.remove(0), self.symbols.collection(all, true)]
            }
            ExprKind::Subquery(select) => {
                let Relation { steps: rows, value: row } = self.select(select, &scope.behind_barrier())?;
                let width = if let ExprKind::Array(parts) = &value.kind { parts.len() } else { 1 };
                let mut columns = self.by_position(&row, width, select.span, scope)?;
                let item = if width == 1 { columns.remove(0) } else { self.symbols.collection(columns, true) };
                let mut pair = self.comparable(vec![needle, item], span, scope)?;
                vec![pair.remove(0), self.collect(Relation { steps: rows, value: pair.remove(0) }, steps)]
            }
            _ => vec![needle, self.expr(list, scope, steps)?],
        };
        self.operator("in", operands, span, scope)
    }

    /// The arguments of the operator or built-in whose main name is `function`, as SQL converts them.
    pub(in crate::bind) fn sql_arguments(
        &self,
        function: &str,
        arguments: Vec<Expr>,
        span: Span,
        scope: &Scope,
    ) -> Result<Vec<Expr>> {
        let as_text = |it: Expr| if it.ty.kind == Kind::String { Ok(it) } else { self.symbols.call("string", [it]) };
        match function {
            "=" | "!=" | "<" | "<=" | ">" | ">=" => self.comparable(arguments, span, scope),
            "is_distinct_from" => {
                self.comparable(arguments, span, scope)?.into_iter().map(|it| self.without_missing(it)).collect()
            }
            "if_missing_or_null" | "greatest" | "least" => self.of_one_type(arguments),
            "||" | "concat" => arguments.into_iter().map(as_text).collect(),
            _ => Ok(arguments),
        }
    }

    /// Beside an instant, a uuid or a number, a string in the query is read as one. Beside a datetime a date is its midnight.
    fn comparable(&self, values: Vec<Expr>, span: Span, scope: &Scope) -> Result<Vec<Expr>> {
        let is_given_text =
            |value: &Expr| value.ty.kind == Kind::String && value.is_trivial() && value.vars().is_empty();
        let has_time = |value: &Expr| {
            let text = value.as_literal().and_then(Value::as_str);
            is_datetime(&value.ty.kind) || text.is_some_and(|text| iso::date(text).is_none())
        };
        let constructor =
            match values.iter().map(|it| &it.ty.kind).find(|it| !matches!(it, Kind::String | Kind::Nothing)) {
                Some(Kind::Date) if !values.iter().any(has_time) => "date",
                Some(Kind::Date | Kind::DateTime | Kind::DateTimeNanos) => "datetime",
                Some(Kind::Time) => "time",
                Some(Kind::Uuid) => "uuid",
                Some(kind) if kind.is_number() => "to_number",
                _ => return Ok(values),
            };
        let convert = |value: Expr| {
            if let Some(text) = value.as_literal().and_then(Value::as_str) {
                let what = if constructor == "to_number" { "number" } else { constructor };
                let refusal = || scope.invalid(span, format!("'{text}' is compared with a {what}, and is not one"));
                return read(constructor, text)?.map(Expr::literal).ok_or_else(refusal);
            }
            let is_converted = is_given_text(&value) || (value.ty.kind == Kind::Date && constructor == "datetime");
            if is_converted { self.symbols.call(constructor, [value]) } else { Ok(value) }
        };
        values.into_iter().map(convert).collect()
    }

    /// Values that share a column take the type that holds them all, where SQL++ would leave them mixed.
    pub(in crate::bind) fn of_one_type(&self, values: Vec<Expr>) -> Result<Vec<Expr>> {
        let kinds = values.iter().map(|it| it.ty.kind.clone()).filter(|it| *it != Kind::Nothing).unique().collect_vec();
        let scale = |kind: &Kind| if let Kind::Decimal(scale) = kind { Some(*scale) } else { None };
        let target = if kinds.len() < 2 || kinds.iter().all(Kind::is_integer) {
            return Ok(values);
        } else if kinds.iter().all(|kind| kind.is_integer() || scale(kind).is_some()) {
            Kind::Decimal(kinds.iter().filter_map(scale).max().unwrap_or(0))
        } else if kinds.iter().all(Kind::is_number) {
            Kind::Double
        } else if kinds.iter().all(|kind| matches!(kind, Kind::Date | Kind::DateTime)) {
            Kind::DateTime
        } else {
            return Ok(values);
        };
        let convert = |value: Expr| match &target {
            _ if value.ty.kind == target || value.ty.kind == Kind::Nothing => Ok(value),
            Kind::Decimal(scale) => {
                self.symbols.call("to_decimal", [value, largest_decimal(Decimal::MAX_DIGITS, *scale)])
            }
            _ => self.symbols.call(&target.to_string(), [value]),
        };
        values.into_iter().map(convert).collect()
    }
}

fn is_datetime(kind: &Kind) -> bool {
    matches!(kind, Kind::DateTime | Kind::DateTimeNanos)
}

/// What the built-in `constructor` makes of `text`, unless that is NULL.
fn read(constructor: &str, text: &str) -> Result<Option<Value>> {
    let text = Column::from_values(&Kind::String, [&Value::from(text)])?;
    let kernel = built_in(constructor)?.prepare(&[Type::known(Kind::String)], &[None], &Context::default())?;
    Ok(Some(kernel.call(&[text], 1)?.value(0)).filter(|value| !value.is_unknown()))
}
