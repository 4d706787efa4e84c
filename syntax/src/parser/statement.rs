//! Statements other than `CREATE`.

use super::Parser;
use crate::SyntaxError;
use crate::ast::{
    Expr, ExprKind, Function, Insert, Literal, Location, Name, ObjectKind, Source, Statement, StatementKind,
};
use crate::error::Result;
use crate::lexer::TokenKind;

pub(super) const DATASET: &[&str] = &["DATASET", "COLLECTION"];

const DROPPABLE: &[(&str, ObjectKind)] = &[
    ("DATAVERSE", ObjectKind::Dataverse),
    ("TYPE", ObjectKind::Type),
    ("DATASET", ObjectKind::Dataset),
    ("COLLECTION", ObjectKind::Dataset),
    ("VIEW", ObjectKind::View),
    ("GRAPH", ObjectKind::Graph),
    ("INDEX", ObjectKind::Index),
];

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Result<Statement> {
        let start = self.start();
        let kind = if self.at_explain() { self.explain()? } else { self.plain_statement()? };
        Ok(Statement { kind, span: self.span_from(start) })
    }

    fn at_explain(&self) -> bool {
        self.at("EXPLAIN") && !self.is(1, ".") && !self.is_statement_end(1)
    }

    fn explain(&mut self) -> Result<StatementKind> {
        self.advance();
        let analyze = self.eat("ANALYZE");
        if self.at_explain() {
            return Err(self.error("`EXPLAIN` cannot be explained"));
        }
        Ok(StatementKind::Explain { analyze, statement: Box::new(self.statement()?) })
    }

    fn plain_statement(&mut self) -> Result<StatementKind> {
        if self.eat("CREATE") {
            self.create()
        } else if self.eat("DROP") {
            self.drop_object()
        } else if let Some(upsert) = self.eat_choice(&[("INSERT", false), ("UPSERT", true)]) {
            self.insert(upsert)
        } else if self.eat("DELETE") {
            self.expect("FROM")?;
            let (dataset, alias) = (self.dotted()?, self.alias()?);
            Ok(StatementKind::Delete { dataset, alias, filter: self.after("WHERE", Self::expr)? })
        } else if self.at_describe() {
            self.describe().map(StatementKind::Describe)
        } else if self.at_copy_of_query()
            || (self.peek().kind == TokenKind::Word && self.is_name(1) && !self.is_select(0))
        {
            // No expression starts with two names, so the first must be a command.
            self.command()
        } else {
            self.query().map(StatementKind::Query)
        }
    }

    fn at_describe(&self) -> bool {
        let has_select = self.is_select(1) || (self.is(1, "(") && self.is_select(2));
        self.at("DESCRIBE") && (self.is_name(1) || self.is_string(1) || has_select)
    }

    fn describe(&mut self) -> Result<Expr> {
        self.advance();
        if self.is_name(1) {
            self.eat_any(&["TABLE", "DATASET", "VIEW"]);
        }
        if self.is_string(0) { self.atom() } else { self.body() }
    }

    /// ``SET `a.b` "value"``, or as SQL has it, `SET a.b = 'value'`.
    fn set(&mut self) -> Result<StatementKind> {
        let start = self.start();
        let parts: Vec<_> = self.dotted()?.into_iter().map(|part| part.text).collect();
        let name = Name { text: parts.join("."), span: self.span_from(start) };
        self.eat("=");
        let value = if self.peek().text.starts_with('"') { self.word_or_string()?.text } else { self.string()? };
        Ok(StatementKind::Set { name, value })
    }

    /// Tells `COPY (…) TO` from a call of a function named `copy`.
    fn at_copy_of_query(&self) -> bool {
        self.at_all(&["COPY", "("])
            && (self.is_select(2) || self.ahead(1).closes_after.is_some_and(|close| self.is(close + 2, "TO")))
    }

    /// The statements whose first word is not reserved.
    fn command(&mut self) -> Result<StatementKind> {
        if self.eat("USE") {
            self.dotted().map(StatementKind::Use)
        } else if self.eat("SET") {
            self.set()
        } else if self.eat("DECLARE") {
            self.expect("FUNCTION")?;
            let (name, parameters) = (vec![self.name()?], self.function_parameters()?);
            Ok(StatementKind::DeclareFunction(Function { name, parameters, body: self.function_body()? }))
        } else if self.eat("LOAD") {
            let dataset = self.dataset_name()?;
            self.expect("USING")?;
            let source = self.adapter()?;
            self.eat_all(&["PRE", "-", "SORTED"]);
            Ok(StatementKind::Load { dataset, source })
        } else if self.eat("REFRESH") {
            self.dataset_name().map(StatementKind::Refresh)
        } else if self.eat("COPY") {
            self.copy()
        } else {
            Err(self.expected("a statement"))
        }
    }

    pub(super) fn dataset_name(&mut self) -> Result<Vec<Name>> {
        if self.eat_any(DATASET) { self.dotted() } else { Err(self.expected("`DATASET`")) }
    }

    fn drop_object(&mut self) -> Result<StatementKind> {
        if self.eat("FUNCTION") {
            let (name, arity) = (self.dotted()?, self.arity()?);
            return Ok(StatementKind::DropFunction { name, arity, if_exists: self.if_exists()? });
        }
        let Some(kind) = self.eat_choice(DROPPABLE) else {
            return Err(self.expected("`DATAVERSE`, `TYPE`, `DATASET`, `VIEW`, `GRAPH`, `FUNCTION` or `INDEX`"));
        };
        let name = self.dotted()?;
        if kind == ObjectKind::Index && name.len() == 1 {
            return Err(self.expected("`.`, as an index is dropped by the name `dataset.index`"));
        }
        Ok(StatementKind::Drop { kind, name, if_exists: self.if_exists()? })
    }

    fn arity(&mut self) -> Result<Option<usize>> {
        if self.eat("@") {
            self.count().map(Some)
        } else if self.ahead(1).kind == TokenKind::Integer && self.eat("(") {
            let arity = self.count()?;
            self.expect(")")?;
            Ok(Some(arity))
        } else {
            Ok(self.function_parameters()?.map(|parameters| parameters.len()))
        }
    }

    fn if_exists(&mut self) -> Result<bool> {
        Ok(self.after("IF", |parser| parser.expect("EXISTS"))?.is_some())
    }

    fn insert(&mut self, upsert: bool) -> Result<StatementKind> {
        self.expect("INTO")?;
        let dataset = self.dotted()?;
        let alias = self.after("AS", Self::name)?;
        let query = if self.at_values() { self.nested(Self::values)? } else { self.query()? };
        let returning = self.after("RETURNING", Self::expr)?;
        Ok(StatementKind::Insert(Insert { upsert, dataset, alias, query, returning }))
    }

    fn at_values(&self) -> bool {
        match self.peek().closes_after {
            Some(close) => self.at("(") && self.is(close + 1, "VALUES"),
            None => self.is_sql() && self.at("VALUES"),
        }
    }

    /// `(a, b) VALUES (1, 2), …`, as an array of objects.
    fn values(&mut self) -> Result<Expr> {
        if self.at("VALUES") {
            return Err(self.error("a dataset's fields have no order, so name them: `(a, b) VALUES …`"));
        }
        let start = self.start();
        let names = self.bracketed_list(Self::word)?;
        let mut seen = std::collections::HashSet::new();
        if let Some(twice) = names.iter().find(|name| !seen.insert(&name.text)) {
            return Err(SyntaxError::new(format!("the column `{}` is named twice", twice.text), twice.span));
        }
        self.expect("VALUES")?;
        let rows = self.list(|parser| {
            let row = parser.start();
            let values = parser.nested(|parser| parser.bracketed_list(Self::expr))?;
            if values.len() != names.len() {
                let problem = format!("this row has {} values for {} columns", values.len(), names.len());
                return Err(SyntaxError::new(problem, parser.span_from(row)));
            }
            let key =
                |name: &Name| Expr { kind: ExprKind::Literal(Literal::String(name.text.clone())), span: name.span };
            Ok(parser.finish(row, ExprKind::Object(names.iter().map(key).zip(values).collect())))
        })?;
        Ok(self.finish(start, ExprKind::Array(rows)))
    }

    fn copy(&mut self) -> Result<StatementKind> {
        if self.is_name(0) && self.is(self.past_dotted(0), "FROM") {
            let dataset = self.dotted()?;
            self.advance();
            return Ok(StatementKind::Load { dataset, source: Source::Location(self.location()?) });
        }
        let (query, wanted) =
            if self.at("(") { (self.atom()?, "`TO`") } else { (self.dotted_expr()?, "`TO` or `FROM`") };
        if !self.eat("TO") {
            return Err(self.expected(wanted));
        }
        Ok(StatementKind::CopyTo { query, target: self.location()? })
    }

    pub(super) fn location(&mut self) -> Result<Location> {
        let span = self.peek().span;
        Ok(Location { path: self.string()?, span, options: self.after("WITH", Self::options)?.unwrap_or_default() })
    }

    pub(super) fn options(&mut self) -> Result<Vec<(Name, Expr)>> {
        self.expect("{")?;
        self.list_until("}", |parser| {
            let name = parser.word_or_string()?;
            parser.expect(":")?;
            Ok((name, parser.expr()?))
        })
    }

    pub(super) fn adapter(&mut self) -> Result<Source> {
        let name = self.word_or_string()?;
        let properties = self.bracketed_list(|parser| {
            parser.expect("(")?;
            let key = parser.word_or_string()?;
            parser.expect("=")?;
            let value = parser.string()?;
            parser.expect(")")?;
            Ok((key, value))
        })?;
        Ok(Source::Adapter { name, properties })
    }
}
