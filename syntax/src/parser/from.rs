//! The terms of `FROM`, and their joins.

use super::Parser;
use crate::ast::{Input, Join, JoinKind, Term, TermSource};
use crate::error::Result;

const JOIN_KINDS: &[(&str, JoinKind)] =
    &[("INNER", JoinKind::Inner), ("LEFT", JoinKind::Left), ("RIGHT", JoinKind::Right), ("FULL", JoinKind::Full)];

impl Parser<'_> {
    pub(super) fn term(&mut self) -> Result<Term> {
        self.lengthen_chain()?;
        let source =
            if self.at_graph_term() { TermSource::Graph(self.graph_term()?) } else { TermSource::Input(self.input()?) };
        let mut joins = Vec::new();
        while let Some(join) = self.join()? {
            self.lengthen_chain()?;
            joins.push(join);
        }
        Ok(Term { source, joins })
    }

    fn input(&mut self) -> Result<Input> {
        if self.at_graph_term() {
            return Err(self.error("a `GRAPH` pattern cannot be joined here; put it first, or after a comma"));
        }
        Ok(Input { expr: self.expr()?, alias: self.alias()?, position: self.after("AT", Self::name)? })
    }

    fn join(&mut self) -> Result<Option<Join>> {
        if self.eat("CROSS") {
            self.expect("JOIN")?;
            return Ok(Some(Join::Join { kind: JoinKind::Inner, input: self.input()?, on: None }));
        }
        let written_kind = self.eat_choice(JOIN_KINDS);
        let kind = written_kind.unwrap_or(JoinKind::Inner);
        if kind != JoinKind::Inner {
            self.eat("OUTER");
        }
        let may_unnest = matches!(kind, JoinKind::Inner | JoinKind::Left);
        if self.eat("JOIN") {
            let input = self.input()?;
            self.expect("ON")?;
            Ok(Some(Join::Join { kind, input, on: Some(self.expr()?) }))
        } else if may_unnest && self.eat_any(&["UNNEST", "CORRELATE", "FLATTEN"]) {
            Ok(Some(Join::Unnest { outer: kind == JoinKind::Left, input: self.input()? }))
        } else if written_kind.is_some() {
            Err(self.expected(if may_unnest { "`JOIN` or `UNNEST`" } else { "`JOIN`" }))
        } else {
            Ok(None)
        }
    }
}
