//! Calls with `OVER`.

use itertools::Itertools;
use quiver_exec::{AggregateFunction, FrameBound, FrameExclusion, FrameUnit, WindowFrame, WindowFunction};
use quiver_model::{Result, Type};
use quiver_syntax::ast::{self, Span};

use super::Binder;
use super::aggregate::is_aggregate;
use super::scope::{BareNames, Scope};
use crate::algebra::{Aggregate, Expr, SortKey, Step, Window, WindowCall};

pub(super) const WINDOW_FUNCTIONS: [&str; 12] = [
    "row_number",
    "rank",
    "dense_rank",
    "percent_rank",
    "cume_dist",
    "ntile",
    "ratio_to_report",
    "lag",
    "lead",
    "first_value",
    "last_value",
    "nth_value",
];

/// The calls over one window that are being gathered.
struct Calls {
    window: Window,
    frame: WindowFrame<Expr>,
}

impl Calls {
    fn add(&mut self, binder: &mut Binder<'_, '_>, name: &str, function: WindowFunction, arguments: Vec<Expr>) -> Expr {
        let types: Vec<Type> = arguments.iter().map(|argument| argument.ty.clone()).collect();
        let var = binder.symbols.var(name, function.return_type(&types));
        self.window.calls.push((var.clone(), WindowCall { function, arguments, frame: self.frame.clone() }));
        var.expr()
    }

    fn aggregate(&mut self, binder: &mut Binder<'_, '_>, name: &str, aggregate: Aggregate) -> Expr {
        let arguments = [aggregate.argument].into_iter().chain(aggregate.filter).collect();
        self.add(binder, name, WindowFunction::Aggregate(aggregate.function), arguments)
    }
}

impl Binder<'_, '_> {
    pub(super) fn window(
        &mut self,
        name: &str,
        call: &ast::Call,
        over: &ast::Window,
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        if !scope.allows_windows {
            return Err(
                scope.invalid(span, "a window function cannot stand in FROM, GROUP BY, a quantifier or an aggregate")
            );
        }
        let takes_nulls = matches!(name, "lag" | "lead" | "first_value" | "last_value" | "nth_value");
        if (over.ignore_nulls.is_some() && !takes_nulls) || (over.from_last.is_some() && name != "nth_value") {
            return Err(scope.invalid(span, format!("`{name}` does not take this FROM or NULLS option")));
        }
        let partition = self.exprs(&over.partition, scope, steps)?.into_iter().map(|key| self.symbols.resolve(key));
        let partition =
            partition.map(|key| if scope.is_sql() { self.without_missing(key) } else { Ok(key) }).try_collect()?;
        let order = self.sort_keys(&over.order, scope, steps)?;
        let frame = self.frame(over.frame.as_ref(), &order, span, scope, steps)?;
        let mut calls = Calls { window: Window { partition, order, calls: Vec::new() }, frame };
        let mut after = Vec::new();
        let result = if is_aggregate(name) {
            let (argument, filter) = self.aggregate_input(name, call, span, scope, steps)?;
            self.window_aggregate(name, argument, filter, call.distinct, &mut calls)?
        } else if WINDOW_FUNCTIONS.contains(&name) {
            if call.distinct || call.star || call.filter.is_some() {
                return Err(scope.invalid(span, format!("`{name}` is not an aggregate")));
            }
            let arguments = self.exprs(&call.args, scope, steps)?;
            self.window_function(name, arguments, over, &mut calls).map_err(|error| error.at(scope.place(span)))?
        } else {
            self.over_members(name, call, over, &mut calls, scope, &mut after)
                .map_err(|error| error.at(scope.place(span)))?
        };
        match steps.last_mut() {
            Some(Step::Window(last)) if last.shares_rows_with(&calls.window) => last.calls.extend(calls.window.calls),
            _ => steps.push(Step::Window(Box::new(calls.window))),
        }
        steps.extend(after);
        Ok(result)
    }

    fn window_aggregate(
        &mut self,
        name: &str,
        argument: Expr,
        filter: Option<Expr>,
        distinct: bool,
        calls: &mut Calls,
    ) -> Result<Expr> {
        let mut failure = None;
        let result = self.decompose(name, argument, filter, distinct, &mut |binder, aggregate, distinct| {
            if !distinct {
                return calls.aggregate(binder, name, aggregate);
            }
            let function = aggregate.function;
            let values = calls.aggregate(
                binder,
                name,
                Aggregate { function: AggregateFunction::Collect { as_array: true }, ..aggregate },
            );
            binder.over_distinct(function, values.clone()).unwrap_or_else(|error| {
                failure = Some(error);
                values
            })
        });
        failure.map_or(result, Err)
    }

    fn window_function(
        &mut self,
        name: &str,
        mut arguments: Vec<Expr>,
        over: &ast::Window,
        calls: &mut Calls,
    ) -> Result<Expr> {
        let (ignore_nulls, from_last) =
            (over.ignore_nulls == Some(true), over.from_last == Some(true) || name == "last_value");
        let (function, counts) = match name {
            "row_number" => (WindowFunction::RowNumber, 0..=0),
            "rank" => (WindowFunction::Rank, 0..=0),
            "dense_rank" => (WindowFunction::DenseRank, 0..=0),
            "percent_rank" => (WindowFunction::PercentRank, 0..=0),
            "cume_dist" => (WindowFunction::CumeDist, 0..=0),
            "ntile" => (WindowFunction::Ntile, 1..=1),
            "lag" => (WindowFunction::Lag { ignore_nulls }, 1..=3),
            "lead" => (WindowFunction::Lead { ignore_nulls }, 1..=3),
            "nth_value" => (WindowFunction::Nth { from_last, ignore_nulls }, 2..=2),
            "ratio_to_report" => (WindowFunction::Aggregate(AggregateFunction::Sum), 1..=1),
            _ => (WindowFunction::Nth { from_last, ignore_nulls }, 1..=1),
        };
        if !counts.contains(&arguments.len()) {
            let expected = [counts.start(), counts.end()].into_iter().dedup().join(" to ");
            return Err(quiver_model::Error::invalid(format!(
                "`{name}` takes {expected} arguments, not {}",
                arguments.len()
            )));
        }
        if over.frame.is_some() && !matches!(function, WindowFunction::Nth { .. } | WindowFunction::Aggregate(_)) {
            return Err(quiver_model::Error::invalid(format!("`{name}` does not take a frame")));
        }
        if matches!(name, "first_value" | "last_value") {
            arguments.push(Expr::literal(1));
        }
        let arguments = arguments.into_iter().map(|argument| self.symbols.resolve(argument)).collect_vec();
        let result = calls.add(self, name, function, arguments.clone());
        if name == "ratio_to_report" { self.symbols.call("/", [arguments[0].clone(), result]) } else { Ok(result) }
    }

    /// A function of a collection, whose argument sees the rows of the frame as `GROUP AS` would give them.
    fn over_members(
        &mut self,
        name: &str,
        call: &ast::Call,
        over: &ast::Window,
        calls: &mut Calls,
        scope: &Scope,
        after: &mut Vec<Step>,
    ) -> Result<Expr> {
        let function = self.built_in(name, call, scope)?;
        if !["array_", "strict_"].into_iter().filter_map(|form| name.strip_prefix(form)).any(is_aggregate) {
            return Err(quiver_model::Error::invalid(format!("`{name}` is not an aggregate or a window function")));
        }
        let mut inner = Scope { allows_windows: false, ..scope.clone() };
        if let Some(members) = &over.members {
            let member = self.member(members, &scope.block_variables, scope)?;
            let frame = calls.aggregate(
                self,
                &members.name.text,
                Aggregate::new(AggregateFunction::Collect { as_array: false }, member),
            );
            inner.add(&self.variable(&members.name.text, frame));
            inner.bare_names = BareNames::Undefined;
        }
        let arguments = self.exprs(&call.args, &inner, after)?;
        self.call_built_in(function, arguments, call.distinct, call.name[0].span, scope)
    }

    fn frame(
        &mut self,
        frame: Option<&ast::Frame>,
        order: &[SortKey],
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<WindowFrame<Expr>> {
        let Some(frame) = frame else {
            let (start, end) = (FrameBound::UnboundedPreceding, FrameBound::CurrentRow);
            return Ok(WindowFrame { unit: FrameUnit::Range, start, end, exclusion: FrameExclusion::NoOthers });
        };
        let unit = match frame.unit {
            ast::FrameUnit::Rows => FrameUnit::Rows,
            ast::FrameUnit::Range => FrameUnit::Range,
            ast::FrameUnit::Groups => FrameUnit::Groups,
        };
        let mut offset = |offset: &ast::Expr, is_following: bool| {
            let (place, offset) = (offset.span, self.expr(offset, scope, steps)?);
            match (unit, order) {
                (FrameUnit::Range, [key]) => self.operator(
                    if is_following == key.descending { "-" } else { "+" },
                    vec![key.value.clone(), self.operator("range_offset", vec![offset], place, scope)?],
                    span,
                    scope,
                ),
                (FrameUnit::Range, _) => {
                    Err(scope.invalid(span, "a RANGE with an offset needs exactly one key in ORDER BY"))
                }
                _ => Ok(self.symbols.resolve(offset)),
            }
        };
        let mut bound = |bound: &ast::FrameBound| -> Result<FrameBound<Expr>> {
            Ok(match bound {
                ast::FrameBound::UnboundedPreceding => FrameBound::UnboundedPreceding,
                ast::FrameBound::Preceding(expr) => FrameBound::Preceding(offset(expr, false)?),
                ast::FrameBound::CurrentRow => FrameBound::CurrentRow,
                ast::FrameBound::Following(expr) => FrameBound::Following(offset(expr, true)?),
                ast::FrameBound::UnboundedFollowing => FrameBound::UnboundedFollowing,
            })
        };
        let exclusion = match frame.exclusion {
            ast::FrameExclusion::NoOthers => FrameExclusion::NoOthers,
            ast::FrameExclusion::CurrentRow => FrameExclusion::CurrentRow,
            ast::FrameExclusion::Group => FrameExclusion::Group,
            ast::FrameExclusion::Ties => FrameExclusion::Ties,
        };
        Ok(WindowFrame { unit, start: bound(&frame.start)?, end: bound(&frame.end)?, exclusion })
    }
}

impl Window {
    /// Whether one sort serves both, and `later` does not read what this one computes.
    fn shares_rows_with(&self, later: &Self) -> bool {
        let own = self.calls.iter().map(|(var, _)| var.id).collect();
        (&self.partition, &self.order) == (&later.partition, &later.order)
            && Step::Window(Box::new(later.clone())).free_vars().is_disjoint(&own)
    }
}
