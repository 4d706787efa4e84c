//! Standard SQL's functions that have keywords for names, or between their arguments.

use super::Parser;
use super::call::builtin_call;
use crate::ast::{BinaryOp, Expr, ExprKind};
use crate::error::Result;

const CLOCKS: &[(&str, &str)] =
    &[("CURRENT_DATE", "current_date"), ("CURRENT_TIME", "current_time"), ("CURRENT_TIMESTAMP", "current_datetime")];
const RESERVED_FUNCTIONS: &[(&str, &str)] = &[("LEFT", "left"), ("RIGHT", "right"), ("MOD", "mod")];
const TRIM_SIDES: &[(&str, &str)] = &[("BOTH", "trim"), ("LEADING", "ltrim"), ("TRAILING", "rtrim")];

impl Parser<'_> {
    /// Takes nothing if no such call is here.
    pub(super) fn sql_call(&mut self) -> Result<Option<ExprKind>> {
        let span = self.peek().span;
        let (function, arguments) = if self.is(1, "(")
            && let Some(function) = self.eat_choice(RESERVED_FUNCTIONS)
        {
            (function, self.bracketed_list(Self::expr)?)
        } else if !self.is_sql() {
            return Ok(None);
        } else if !self.is_any(1, &["(", "."])
            && let Some(function) = self.eat_choice(CLOCKS)
        {
            (function, Vec::new())
        } else if self.eat_all(&["SUBSTRING", "("]) {
            ("substring", self.substring()?)
        } else if self.eat_all(&["POSITION", "("]) {
            ("position", self.position_in()?)
        } else if self.eat_all(&["TRIM", "("]) {
            self.trim()?
        } else {
            return Ok(None);
        };
        Ok(Some(builtin_call(function, span, arguments)))
    }

    /// `s FROM start [FOR n])`
    fn substring(&mut self) -> Result<Vec<Expr>> {
        let mut arguments = vec![self.expr()?];
        if let Some(start) = self.after("FROM", Self::expr)? {
            arguments.push(start);
            arguments.extend(self.after("FOR", Self::expr)?);
        }
        self.further_arguments(arguments)
    }

    /// `part IN s)`, whose `IN` is read as the operator.
    fn position_in(&mut self) -> Result<Vec<Expr>> {
        let arguments = match self.expr()? {
            Expr { kind: ExprKind::Binary(BinaryOp::In, part, text), .. } => match text.kind {
                ExprKind::Array(mut bracketed) if bracketed.len() == 1 => vec![bracketed.remove(0), *part],
                _ => vec![*text, *part],
            },
            text => vec![text],
        };
        self.further_arguments(arguments)
    }

    /// `[[side] [characters] FROM] s)`
    fn trim(&mut self) -> Result<(&'static str, Vec<Expr>)> {
        let function = self.eat_choice(TRIM_SIDES).unwrap_or("trim");
        let first = (!self.at("FROM")).then(|| self.expr()).transpose()?;
        let arguments = self.after("FROM", Self::expr)?.into_iter().chain(first).collect();
        Ok((function, self.further_arguments(arguments)?))
    }

    /// Each of these may also be written with commas.
    fn further_arguments(&mut self, mut arguments: Vec<Expr>) -> Result<Vec<Expr>> {
        arguments.extend(self.after(",", |parser| parser.list(Self::expr))?.unwrap_or_default());
        self.close_list(")")?;
        Ok(arguments)
    }
}
