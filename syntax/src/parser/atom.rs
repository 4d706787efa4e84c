//! The expressions that operators join: literals, names, constructors, `CASE` and quantifiers.

use super::Parser;
use crate::SyntaxError;
use crate::ast::{Expr, ExprKind, Literal, Parameter, Quantifier};
use crate::error::Result;
use crate::lexer::TokenKind;

impl Parser<'_> {
    pub(super) fn atom(&mut self) -> Result<Expr> {
        let start = self.start();
        let kind = if let Some(literal) = self.literal()? {
            ExprKind::Literal(literal)
        } else if let Some(parameter) = self.parameter() {
            ExprKind::Parameter(parameter)
        } else if let Some(form) = self.sql_form()? {
            form
        } else if let Some(call) = self.sql_call()? {
            call
        } else if let Some(quantifier) = self.quantifier() {
            self.quantified(quantifier)?
        } else if self.is_name(0) && self.is(self.past_dotted(0), "(") {
            self.call()?
        } else if self.is_name(0) {
            ExprKind::Variable(self.name()?)
        } else if self.eat("(") {
            self.bracketed()?
        } else if self.eat("[") {
            ExprKind::Array(self.list_until("]", Self::expr)?)
        } else if self.eat_multiset_opening() {
            let items = self.list_until("}", Self::expr)?;
            self.close_multiset()?;
            ExprKind::Multiset(items)
        } else if self.eat("{") {
            ExprKind::Object(self.list_until("}", Self::object_field)?)
        } else if self.eat("CASE") {
            self.case()?
        } else {
            return Err(self.missing_expression());
        };
        Ok(self.finish(start, kind))
    }

    fn missing_expression(&self) -> SyntaxError {
        let mut error = self.expected("an expression");
        if self.at("SELECT") {
            error.message.push_str("; a subquery needs its own brackets");
        } else if self.peek().kind == TokenKind::Reserved {
            error.message.push_str(", which is a reserved word");
        }
        error
    }

    /// A number, with or without a minus.
    pub(super) fn at_number(&self) -> bool {
        matches!(self.ahead(usize::from(self.at("-"))).kind, TokenKind::Integer | TokenKind::Float | TokenKind::Double)
    }

    fn literal(&mut self) -> Result<Option<Literal>> {
        Ok(Some(if self.at_number() {
            self.number()?
        } else if self.is_string(0) {
            Literal::String(self.string()?)
        } else if let Some(value) = self.eat_choice(&[("TRUE", true), ("FALSE", false)]) {
            Literal::Boolean(value)
        } else if self.eat("NULL") {
            Literal::Null
        } else if !self.is_sql() && self.eat("MISSING") {
            Literal::Missing
        } else {
            return Ok(None);
        }))
    }

    fn number(&mut self) -> Result<Literal> {
        let sign = if self.eat("-") { "-" } else { "" };
        let text = format!("{sign}{}", self.peek().text.trim_end_matches(['f', 'F']));
        let (literal, type_name) = match self.peek().kind {
            TokenKind::Integer => (text.parse().ok().map(Literal::Integer), "bigint"),
            TokenKind::Float => (text.parse().ok().map(Literal::Float), "float"),
            _ => (text.parse().ok().map(Literal::Double), "double"),
        };
        let literal = literal.ok_or_else(|| self.error(format!("this number does not fit in a {type_name}")))?;
        self.advance();
        Ok(literal)
    }

    fn parameter(&mut self) -> Option<Parameter> {
        if self.eat("?") {
            self.question_marks += 1;
            return Some(Parameter::Numbered(self.question_marks));
        }
        let TokenKind::Parameter(parameter) = &self.peek().kind else { return None };
        let parameter = parameter.clone();
        self.advance();
        Some(parameter)
    }

    /// What follows `(`: a subquery, one expression, or the items of an array.
    fn bracketed(&mut self) -> Result<ExprKind> {
        let is_select = self.is_select(0);
        let first = self.query()?;
        if is_select || !self.eat(",") {
            self.expect(")")?;
            return Ok(first.kind);
        }
        let mut items = vec![first];
        items.extend(self.list(Self::expr)?);
        self.close_list(")")?;
        Ok(ExprKind::Array(items))
    }

    pub(super) fn eat_multiset_opening(&mut self) -> bool {
        self.peek().span.end == self.ahead(1).span.start && self.eat_all(&["{", "{"])
    }

    /// Takes the second brace of `}}`.
    pub(super) fn close_multiset(&mut self) -> Result<()> {
        if self.eat("}") { Ok(()) } else { Err(self.expected("a second `}` to close the multiset")) }
    }

    fn object_field(&mut self) -> Result<(Expr, Expr)> {
        // SQL has no objects, so JSON's way to write a key holds there too.
        if self.is_sql() && self.peek().text.starts_with('"') && self.is(1, ":") {
            let name = self.word()?;
            self.advance();
            return Ok((Expr { kind: ExprKind::Literal(Literal::String(name.text)), span: name.span }, self.expr()?));
        }
        let first = self.expr()?;
        if self.eat(":") {
            return Ok((first, self.expr()?));
        }
        let name = first.implicit_name().ok_or_else(|| self.expected("`:` and the field's value"))?;
        Ok((Expr { kind: ExprKind::Literal(Literal::String(name.text.clone())), span: name.span }, first))
    }

    fn case(&mut self) -> Result<ExprKind> {
        let operand = (!self.at("WHEN")).then(|| self.expr()).transpose()?.map(Box::new);
        let mut branches = Vec::new();
        while branches.is_empty() || self.at("WHEN") {
            self.expect("WHEN")?;
            let when = self.expr()?;
            self.expect("THEN")?;
            branches.push((when, self.expr()?));
        }
        let otherwise = self.after("ELSE", Self::expr)?.map(Box::new);
        self.expect("END")?;
        Ok(ExprKind::Case { operand, branches, otherwise })
    }

    fn quantifier(&mut self) -> Option<Quantifier> {
        if self.eat_any(&["SOME", "ANY"]) {
            Some(if self.eat_all(&["AND", "EVERY"]) { Quantifier::SomeAndEvery } else { Quantifier::Some })
        } else {
            let is_keyword = !self.is_sql() || (self.is_name(1) && self.is(2, "IN"));
            (is_keyword && self.eat("EVERY")).then_some(Quantifier::Every)
        }
    }

    fn quantified(&mut self, quantifier: Quantifier) -> Result<ExprKind> {
        let bindings = self.list(|parser| {
            parser.lengthen_chain()?;
            let variable = parser.name()?;
            parser.expect("IN")?;
            Ok((variable, parser.expr()?))
        })?;
        self.expect("SATISFIES")?;
        let test = Box::new(self.expr()?);
        self.eat("END");
        Ok(ExprKind::Quantified { quantifier, bindings, test })
    }
}
