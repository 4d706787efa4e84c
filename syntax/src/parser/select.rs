//! Selects: definitions, set operations, and the clauses of a block other than `FROM`.

use super::Parser;
use crate::SyntaxError;
use crate::ast::{
    Aliased, Binding, Block, Column, Definition, Expr, ExprKind, GroupBy, Grouping, Literal, Members, OrderKey, Output,
    Select, SelectBody, SetOp, SetOperation,
};
use crate::error::Result;

/// What can follow the first operand of a select.
const SELECT_TAIL: &[&str] = &["UNION", "INTERSECT", "EXCEPT", "ORDER", "LIMIT", "OFFSET", "FETCH"];

/// What can follow a whole item of `GROUP BY`, besides `SELECT_TAIL` and the end of the statement.
const AFTER_GROUPING: &[&str] =
    &[",", ")", "}", "GROUP", "LET", "LETTING", "WITH", "HAVING", "SELECT", "FROM", "RETURNING"];

impl Parser<'_> {
    pub(super) fn is_select(&self, distance: usize) -> bool {
        let is_let = self.is_any(distance, &["LET", "LETTING"]) && (!self.is_sql() || self.is(distance + 2, "="));
        is_let || self.is_any(distance, &["SELECT", "FROM", "WITH"])
    }

    /// A select, or any other expression.
    pub(super) fn query(&mut self) -> Result<Expr> {
        let start = self.start();
        self.nested(|parser| {
            let (with, first) = if parser.is_select(0) {
                (parser.definitions()?, parser.set_operand()?)
            } else {
                // A bracketed select reads as an expression until a set operator or an ordering follows it.
                match parser.expr()? {
                    Expr { kind: ExprKind::Subquery(select), .. } if parser.is_any(0, SELECT_TAIL) => {
                        (Vec::new(), into_body(select))
                    }
                    expr => return Ok(expr),
                }
            };
            let select = parser.select_tail(start, with, first)?;
            Ok(parser.finish(start, ExprKind::Subquery(select)))
        })
    }

    /// The body of a view or of a graph element: a select or a dotted name.
    pub(super) fn body(&mut self) -> Result<Expr> {
        if self.is_name(0) {
            return self.dotted_expr();
        }
        if !self.is_select(0) && !self.at("(") {
            return Err(self.expected("a select, or the name of a dataset or view"));
        }
        let body = self.query()?;
        if !matches!(body.kind, ExprKind::Subquery(_)) && body.as_dotted().is_none() {
            return Err(SyntaxError::new("expected a select, or the name of a dataset or view", body.span));
        }
        Ok(body)
    }

    /// A dotted name as the expression it would be in `FROM`.
    pub(super) fn dotted_expr(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let start = parser.start();
            let mut kind = ExprKind::Variable(parser.name()?);
            while parser.at(".") {
                parser.lengthen_chain()?;
                let base = Box::new(parser.finish(start, kind));
                parser.advance();
                kind = ExprKind::Field(base, parser.word()?);
            }
            Ok(parser.finish(start, kind))
        })
    }

    fn select_tail(&mut self, start: usize, with: Vec<Definition>, first: SelectBody) -> Result<Box<Select>> {
        let mut body = self.intersections(start, first)?;
        while let Some(op) = self.eat_choice(&[("UNION", SetOp::Union), ("EXCEPT", SetOp::Except)]) {
            body = self.set_operation(start, body, op)?;
        }
        let order = self.order_by()?;
        let mut limit = self.limit()?;
        let offset = self.after("OFFSET", Self::expr)?;
        if offset.is_some() && limit.is_none() {
            self.eat_any(&["ROW", "ROWS"]);
            limit = self.limit()?;
        }
        Ok(Box::new(Select { with, body, order, limit, offset, span: self.span_from(start) }))
    }

    pub(super) fn at_fetch(&self) -> bool {
        self.at("FETCH") && self.is_any(1, &["FIRST", "NEXT"])
    }

    /// `LIMIT n`, or standard SQL's `FETCH FIRST n ROWS ONLY`.
    fn limit(&mut self) -> Result<Option<Expr>> {
        if !self.at_fetch() {
            return self.after("LIMIT", Self::expr);
        }
        self.advance();
        let one = Expr { kind: ExprKind::Literal(Literal::Integer(1)), span: self.advance() };
        let count = if self.is_any(0, &["ROW", "ROWS"]) { one } else { self.expr()? };
        self.expect_choice(&[("ROW", ()), ("ROWS", ())])?;
        self.expect("ONLY")?;
        Ok(Some(count))
    }

    fn intersections(&mut self, start: usize, mut body: SelectBody) -> Result<SelectBody> {
        while self.eat("INTERSECT") {
            body = self.set_operation(start, body, SetOp::Intersect)?;
        }
        Ok(body)
    }

    fn set_operation(&mut self, start: usize, left: SelectBody, op: SetOp) -> Result<SelectBody> {
        self.lengthen_chain()?;
        let all = self.eat_choice(&[("ALL", true), ("DISTINCT", false)]).unwrap_or(false);
        let right = self.nested(|parser| {
            let start = parser.start();
            let first = parser.set_operand()?;
            if op == SetOp::Intersect { Ok(first) } else { parser.intersections(start, first) }
        })?;
        Ok(SelectBody::SetOperation(Box::new(SetOperation { op, all, left, right, span: self.span_from(start) })))
    }

    fn set_operand(&mut self) -> Result<SelectBody> {
        if !self.eat("(") {
            return self.block().map(SelectBody::Block);
        }
        let query = self.query()?;
        let ExprKind::Subquery(select) = query.kind else {
            return Err(SyntaxError::new("expected a select in these brackets", query.span));
        };
        self.expect(")")?;
        Ok(into_body(select))
    }

    /// Any number of `LET` and `WITH` clauses.
    fn definitions(&mut self) -> Result<Vec<Definition>> {
        let mut definitions = Vec::new();
        loop {
            if self.eat_any(&["LET", "LETTING"]) {
                definitions.extend(self.list(Self::let_item)?);
            } else if self.eat("WITH") {
                let mut recursive = false;
                loop {
                    recursive |= self.is_name(1) && self.eat("RECURSIVE");
                    definitions.push(self.with_item(recursive)?);
                    if self.is_graph_element(1) || !self.eat(",") {
                        break;
                    }
                }
            } else {
                return Ok(definitions);
            }
        }
    }

    fn let_item(&mut self) -> Result<Definition> {
        self.lengthen_chain()?;
        let name = self.name()?;
        self.expect("=")?;
        Ok(Definition::Value(Binding { name, columns: Vec::new(), recursive: false, value: self.expr()? }))
    }

    fn with_item(&mut self, recursive: bool) -> Result<Definition> {
        self.lengthen_chain()?;
        if self.is_name(1) && self.eat("GRAPH") {
            let name = self.name()?;
            self.expect("AS")?;
            return Ok(Definition::Graph { name, graph: self.graph()? });
        }
        let name = self.name()?;
        let columns = self.optional_bracketed_list(Self::word)?;
        self.expect("AS")?;
        Ok(Definition::Value(Binding { name, columns, recursive, value: self.expr()? }))
    }

    fn block(&mut self) -> Result<Box<Block>> {
        let start = self.start();
        if !self.is_any(0, &["SELECT", "FROM"]) {
            return Err(self.expected("`SELECT` or `FROM`"));
        }
        let leading_output = self.at("SELECT").then(|| self.output()).transpose()?;
        if self.at("INTO") {
            return Err(self.error("`SELECT … INTO` is not supported; use `CREATE VIEW`, or `INSERT INTO … SELECT`"));
        }
        let from = self.after("FROM", |parser| parser.list(Self::term))?.unwrap_or_default();
        let lets = self.definitions()?;
        let filter = self.after("WHERE", Self::expr)?;
        let group_by = (!from.is_empty() && self.eat("GROUP")).then(|| self.group_by()).transpose()?;
        let having = (!from.is_empty() && self.eat("HAVING")).then(|| self.expr()).transpose()?;
        let (distinct, output) = match leading_output {
            Some(output) => output,
            None => self.output()?,
        };
        Ok(Box::new(Block { from, lets, filter, group_by, having, distinct, output, span: self.span_from(start) }))
    }

    /// The `SELECT` clause, and whether it is `DISTINCT`.
    fn output(&mut self) -> Result<(bool, Output)> {
        self.expect("SELECT")?;
        let distinct = self.eat_choice(&[("DISTINCT", true), ("ALL", false)]).unwrap_or(false);
        if !self.is_sql() && self.eat_any(&["VALUE", "ELEMENT", "RAW"]) {
            return Ok((distinct, Output::Value(self.expr()?)));
        }
        let columns = self.list(Self::column)?;
        let exclude = self.after("EXCLUDE", |parser| parser.list(Self::dotted))?.unwrap_or_default();
        Ok((distinct, Output::Columns { columns, exclude }))
    }

    fn column(&mut self) -> Result<Column> {
        if self.at("*") {
            return Ok(Column::Star(self.advance()));
        }
        let expr = self.expr()?;
        if self.eat_all(&[".", "*"]) {
            return Ok(Column::Spread(expr));
        }
        let alias = if self.eat("AS") {
            Some(self.word()?)
        } else if self.at("EXCLUDE") {
            None
        } else {
            self.alias_without_as()?
        };
        Ok(Column::Expr(Aliased { expr, alias }))
    }

    fn group_by(&mut self) -> Result<GroupBy> {
        self.expect("BY")?;
        let items = self.list(Self::grouping)?;
        let members = self.after("GROUP", |parser| {
            parser.expect("AS")?;
            parser.members()
        })?;
        Ok(GroupBy { items, members, lets: self.definitions()? })
    }

    fn grouping(&mut self) -> Result<Grouping> {
        if self.eat_all(&["(", ")"]) {
            Ok(Grouping::Keys(Vec::new()))
        } else if self.is(1, "(") && self.eat("ROLLUP") {
            self.bracketed_list(Self::group_keys).map(Grouping::Rollup)
        } else if self.is(1, "(") && self.eat("CUBE") {
            self.bracketed_list(Self::group_keys).map(Grouping::Cube)
        } else if self.is(2, "(") && self.eat_all(&["GROUPING", "SETS"]) {
            self.nested(|parser| parser.bracketed_list(Self::grouping)).map(Grouping::Sets)
        } else {
            self.group_keys().map(Grouping::Keys)
        }
    }

    fn group_keys(&mut self) -> Result<Vec<Aliased>> {
        let key = |parser: &mut Self| Ok(Aliased { expr: parser.expr()?, alias: parser.alias()? });
        if self.at_key_list() { self.bracketed_list(key) } else { Ok(vec![key(self)?]) }
    }

    /// Brackets hold a list of keys unless they hold a select, or only begin a key as in `(a + b) * 2`.
    fn at_key_list(&self) -> bool {
        let Some(close) = self.peek().closes_after.filter(|_| self.at("(")) else { return false };
        let ends_item = self.is_statement_end(close + 1)
            || self.is_any(close + 1, AFTER_GROUPING)
            || self.is_any(close + 1, SELECT_TAIL);
        ends_item && !self.is_select(1)
    }

    pub(super) fn members(&mut self) -> Result<Members> {
        let name = self.name()?;
        let fields = self.optional_bracketed_list(|parser| {
            let variable = parser.name()?;
            parser.expect("AS")?;
            Ok((variable, parser.word()?))
        })?;
        Ok(Members { name, fields })
    }

    pub(super) fn order_by(&mut self) -> Result<Vec<OrderKey>> {
        if !self.eat("ORDER") {
            return Ok(Vec::new());
        }
        self.expect("BY")?;
        self.list(|parser| {
            let expr = parser.expr()?;
            let descending = parser.eat_choice(&[("ASC", false), ("DESC", true)]).unwrap_or(false);
            let nulls_first =
                parser.after("NULLS", |parser| parser.expect_choice(&[("FIRST", true), ("LAST", false)]))?;
            Ok(OrderKey { expr, descending, nulls_first })
        })
    }
}

fn into_body(select: Box<Select>) -> SelectBody {
    let is_bare =
        select.with.is_empty() && select.order.is_empty() && select.limit.is_none() && select.offset.is_none();
    if is_bare { select.body } else { SelectBody::Nested(select) }
}
