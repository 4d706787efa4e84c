//! Function calls, with their filters and windows.

use super::Parser;
use crate::ast::{Call, Expr, ExprKind, Frame, FrameBound, FrameExclusion, FrameUnit, Name, Window};
use crate::error::Result;
use crate::{Span, SyntaxError};

const FRAME_UNITS: &[(&str, FrameUnit)] =
    &[("ROWS", FrameUnit::Rows), ("RANGE", FrameUnit::Range), ("GROUPS", FrameUnit::Groups)];

/// The call that some shorthand at `span` stands for.
pub(super) fn builtin_call(function: &str, span: Span, args: Vec<Expr>) -> ExprKind {
    let name = vec![Name { text: function.to_owned(), span }];
    ExprKind::Call(Box::new(Call { name, distinct: false, star: false, args, filter: None, over: None }))
}

impl Parser<'_> {
    pub(super) fn call(&mut self) -> Result<ExprKind> {
        let name = self.dotted()?;
        self.expect("(")?;
        let distinct = self.eat("DISTINCT");
        if distinct && self.at(")") {
            return Err(self.expected("an argument after `DISTINCT`"));
        }
        let star = self.eat_all(&["*", ")"]);
        let args = if star { Vec::new() } else { self.list_until(")", Self::expr)? };
        let filter = self.eat_all(&["FILTER", "("]).then(|| self.call_filter()).transpose()?;
        let over = self.at_window().then(|| self.window()).transpose()?;
        Ok(ExprKind::Call(Box::new(Call { name, distinct, star, args, filter, over })))
    }

    fn call_filter(&mut self) -> Result<Expr> {
        self.expect("WHERE")?;
        let filter = self.expr()?;
        self.expect(")")?;
        Ok(filter)
    }

    /// Looks as far as `OVER`, since `f(x) FROM first` may also read a dataset.
    fn at_window(&self) -> bool {
        let mut distance = 0;
        if self.at("FROM") && self.is_any(1, &["FIRST", "LAST"]) {
            distance += 2;
        }
        if self.is_any(distance, &["RESPECT", "IGNORE"]) && self.is(distance + 1, "NULLS") {
            distance += 2;
        }
        self.is(distance, "OVER")
    }

    fn window(&mut self) -> Result<Box<Window>> {
        let from_last = self.after("FROM", |parser| parser.expect_choice(&[("FIRST", false), ("LAST", true)]))?;
        let ignore_nulls = self.eat_choice(&[("RESPECT", false), ("IGNORE", true)]);
        self.eat("NULLS");
        self.expect("OVER")?;
        let members = self.is_name(0).then(|| self.members()).transpose()?;
        if members.is_some() {
            self.expect("AS")?;
        }
        self.expect("(")?;
        let partition = self.after("PARTITION", |parser| {
            parser.expect("BY")?;
            parser.list(Self::expr)
        })?;
        let order = self.order_by()?;
        let frame = match self.eat_choice(FRAME_UNITS) {
            Some(_) if order.is_empty() => return Err(self.error("a window frame needs an `ORDER BY` before it")),
            Some(unit) => Some(self.frame(unit)?),
            None => None,
        };
        self.expect(")")?;
        Ok(Box::new(Window {
            from_last,
            ignore_nulls,
            members,
            partition: partition.unwrap_or_default(),
            order,
            frame,
        }))
    }

    fn frame(&mut self, unit: FrameUnit) -> Result<Frame> {
        let position = self.start();
        let has_end = self.eat("BETWEEN");
        let start = self.frame_bound()?;
        let end = if has_end {
            self.expect("AND")?;
            self.frame_bound()?
        } else {
            FrameBound::CurrentRow
        };
        if start == FrameBound::UnboundedFollowing || end == FrameBound::UnboundedPreceding {
            let message = "a frame cannot start at `UNBOUNDED FOLLOWING` or end at `UNBOUNDED PRECEDING`";
            return Err(SyntaxError::new(message, self.span_from(position)));
        }
        let exclusion = self.after("EXCLUDE", Self::frame_exclusion)?.unwrap_or(FrameExclusion::NoOthers);
        Ok(Frame { unit, start, end, exclusion })
    }

    fn frame_bound(&mut self) -> Result<FrameBound> {
        if self.eat_all(&["CURRENT", "ROW"]) {
            return Ok(FrameBound::CurrentRow);
        }
        let offset = (!self.eat("UNBOUNDED")).then(|| self.expr()).transpose()?;
        Ok(if self.expect_choice(&[("PRECEDING", true), ("FOLLOWING", false)])? {
            offset.map_or(FrameBound::UnboundedPreceding, FrameBound::Preceding)
        } else {
            offset.map_or(FrameBound::UnboundedFollowing, FrameBound::Following)
        })
    }

    fn frame_exclusion(&mut self) -> Result<FrameExclusion> {
        if self.eat_all(&["CURRENT", "ROW"]) {
            Ok(FrameExclusion::CurrentRow)
        } else if self.eat_all(&["NO", "OTHERS"]) {
            Ok(FrameExclusion::NoOthers)
        } else {
            self.eat_choice(&[("GROUP", FrameExclusion::Group), ("TIES", FrameExclusion::Ties)])
                .ok_or_else(|| self.expected("`CURRENT ROW`, `GROUP`, `TIES` or `NO OTHERS`"))
        }
    }
}
