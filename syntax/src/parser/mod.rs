//! Recursive descent over the tokens: here the cursor, and in each submodule one part of the grammar.
//!
//! The parser never backs up. Every rule that can reach itself does so through [`Parser::nested`], and every loop
//! that builds a chain calls [`Parser::lengthen_chain`]; together they bound the depth of the stack and of the tree.

mod atom;
mod call;
mod create;
mod from;
mod graph;
mod operator;
mod pattern;
mod select;
mod sql_calls;
mod sql_forms;
mod statement;
mod types;

use crate::ast::{Expr, ExprKind, Name, Statement, StatementKind};
use crate::error::Result;
use crate::lexer::{RESERVED_BY_SQLPP, Token, TokenKind, tokenize_statement};
use crate::{Dialect, MAX_DEPTH, Span, SyntaxError};

/// How much of a token an error message quotes.
const QUOTED_CHARACTERS: usize = 40;

/// Reads a request: statements separated by `;`. Empty statements are skipped, so the result may be empty.
pub fn parse(text: &str) -> std::result::Result<Vec<Statement>, SyntaxError> {
    parse_as(text, Dialect::default())
}

/// As [`parse`], for a request that starts out in `dialect`.
pub fn parse_as(text: &str, mut dialect: Dialect) -> std::result::Result<Vec<Statement>, SyntaxError> {
    let (mut statements, mut read, mut question_marks) = (Vec::new(), 0, 0);
    loop {
        let tokens = tokenize_statement(text, read, dialect)?;
        let mut parser = Parser { tokens, dialect, position: 0, question_marks, depth: 0, deepest: 0 };
        if !parser.is_statement_end(0) {
            let statement = parser.statement()?;
            if !parser.is_statement_end(0) {
                return Err(parser.expected("`;` or the end of the request"));
            }
            if let StatementKind::Set { name, value } = &statement.kind
                && name.text == Dialect::SETTING
            {
                dialect = Dialect::named(value).unwrap_or(dialect);
            }
            statements.push(statement);
        }
        if !parser.at(";") {
            return Ok(statements);
        }
        (read, question_marks) = (parser.peek().span.end, parser.question_marks);
    }
}

/// Reads one statement.
struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    dialect: Dialect,
    position: usize,
    /// The `?` parameters so far.
    question_marks: usize,
    /// The level of the node being built.
    depth: usize,
    /// The level of the deepest thing under that node so far.
    deepest: usize,
}

/// Moving through the tokens. A keyword or symbol is asked for by its text, in any case.
impl<'a> Parser<'a> {
    fn ahead(&self, distance: usize) -> &Token<'a> {
        &self.tokens[(self.position + distance).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> &Token<'a> {
        self.ahead(0)
    }

    fn advance(&mut self) -> Span {
        let span = self.peek().span;
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        span
    }

    fn is(&self, distance: usize, text: &str) -> bool {
        self.ahead(distance).text.eq_ignore_ascii_case(text)
    }

    fn is_any(&self, distance: usize, choices: &[&str]) -> bool {
        choices.iter().any(|text| self.is(distance, text))
    }

    fn is_sql(&self) -> bool {
        self.dialect == Dialect::Sql
    }

    fn is_statement_end(&self, distance: usize) -> bool {
        self.is(distance, ";") || self.ahead(distance).kind == TokenKind::End
    }

    fn at(&self, text: &str) -> bool {
        self.is(0, text)
    }

    fn at_all(&self, sequence: &[&str]) -> bool {
        sequence.iter().enumerate().all(|(distance, text)| self.is(distance, text))
    }

    fn eat(&mut self, text: &str) -> bool {
        self.eat_all(&[text])
    }

    /// Takes the whole sequence or nothing.
    fn eat_all(&mut self, sequence: &[&str]) -> bool {
        let found = self.at_all(sequence);
        if found {
            self.position += sequence.len();
        }
        found
    }

    fn eat_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|text| self.eat(text))
    }

    /// Takes one of the tokens, and gives the meaning paired with it.
    fn eat_choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(text, _)| self.eat(text)).map(|&(_, meaning)| meaning)
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn expect_all(&mut self, sequence: &[&str]) -> Result<()> {
        sequence.iter().try_for_each(|text| self.expect(text))
    }

    fn expect_choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T> {
        self.eat_choice(choices).ok_or_else(|| {
            let mut texts: Vec<_> = choices.iter().map(|(text, _)| format!("`{text}`")).collect();
            let last = texts.pop().unwrap_or_default();
            self.expected(&format!("{} or {last}", texts.join(", ")))
        })
    }

    /// Reads `rule` if `keyword` introduces it.
    fn after<T>(&mut self, keyword: &str, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.eat(keyword).then(|| rule(self)).transpose()
    }

    fn start(&self) -> usize {
        self.peek().span.start
    }

    /// From `start` to the end of the last token taken.
    fn span_from(&self, start: usize) -> Span {
        Span { start, end: self.tokens[self.position.saturating_sub(1)].span.end }
    }

    fn finish(&self, start: usize, kind: ExprKind) -> Expr {
        Expr { kind, span: self.span_from(start) }
    }

    fn error(&self, message: impl Into<String>) -> SyntaxError {
        SyntaxError::new(message, self.peek().span)
    }

    fn expected(&self, wanted: &str) -> SyntaxError {
        let token = self.peek();
        let mut text: String = token.text.chars().take_while(|&c| c != '\n').take(QUOTED_CHARACTERS).collect();
        if text.len() < token.text.len() {
            text.push_str("...");
        }
        self.error(match token.kind {
            TokenKind::End => format!("expected {wanted}, found the end of the request"),
            TokenKind::String(_) => format!("expected {wanted}, found the string {text}"),
            TokenKind::QuotedName(_) => format!("expected {wanted}, found the name {text}"),
            _ => format!("expected {wanted}, found `{text}`"),
        })
    }
}

/// Keeping the tree shallow.
impl Parser<'_> {
    /// Reads `rule` one level down.
    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let deepest_sibling = std::mem::replace(&mut self.deepest, self.depth);
        self.lengthen_chain()?;
        self.depth += 1;
        let node = rule(self)?;
        self.depth -= 1;
        self.deepest = self.deepest.max(deepest_sibling);
        Ok(node)
    }

    /// Notes that all that was read at this level is about to go under a new node.
    fn lengthen_chain(&mut self) -> Result<()> {
        self.deepest += 1;
        if self.deepest > MAX_DEPTH {
            return Err(self.error(format!("the statement nests or chains more than {MAX_DEPTH} levels deep")));
        }
        Ok(())
    }
}

/// Names and lists, which every part of the grammar uses.
impl Parser<'_> {
    fn is_name(&self, distance: usize) -> bool {
        matches!(self.ahead(distance).kind, TokenKind::Word | TokenKind::QuotedName(_))
    }

    fn is_word(&self, distance: usize) -> bool {
        self.is_name(distance) || self.ahead(distance).kind == TokenKind::Reserved
    }

    fn is_string(&self, distance: usize) -> bool {
        matches!(self.ahead(distance).kind, TokenKind::String(_))
    }

    fn name(&mut self) -> Result<Name> {
        if self.peek().kind == TokenKind::Reserved {
            let mut error = self.expected("a name");
            error.message.push_str("; a reserved word needs backticks to be one");
            return Err(error);
        }
        self.word()
    }

    /// A name in a place where even a reserved word can be nothing else.
    fn word(&mut self) -> Result<Name> {
        let text = match &self.peek().kind {
            TokenKind::Word | TokenKind::Reserved => self.peek().text.to_owned(),
            TokenKind::QuotedName(text) => text.clone(),
            _ => return Err(self.expected("a name")),
        };
        Ok(Name { text, span: self.advance() })
    }

    /// The name of a field or an option, which users often write as a string.
    fn word_or_string(&mut self) -> Result<Name> {
        let span = self.peek().span;
        if self.is_string(0) { Ok(Name { text: self.string()?, span }) } else { self.word() }
    }

    fn optional_name(&mut self) -> Result<Option<Name>> {
        self.is_name(0).then(|| self.name()).transpose()
    }

    fn alias(&mut self) -> Result<Option<Name>> {
        if self.eat("AS") { self.name().map(Some) } else { self.alias_without_as() }
    }

    /// A word that may open a clause is an alias only if nothing but the end of its item follows it.
    fn alias_without_as(&mut self) -> Result<Option<Name>> {
        let opens_clause = self.at_fetch() || (self.is_any(0, RESERVED_BY_SQLPP) && !self.ends_item(1));
        if opens_clause { Ok(None) } else { self.optional_name() }
    }

    /// Whether the token there can start neither a name nor an operand.
    fn ends_item(&self, distance: usize) -> bool {
        let opens_operand = ["CASE", "NOT", "EXISTS", "NULL", "TRUE", "FALSE", "SOME", "ANY"];
        self.is_statement_end(distance)
            || self.is_any(distance, &[",", ")", "}"])
            || (self.ahead(distance).kind == TokenKind::Reserved && !self.is_any(distance, &opens_operand))
    }

    fn dotted(&mut self) -> Result<Vec<Name>> {
        let mut names = vec![self.name()?];
        while self.eat(".") {
            if names.len() == MAX_DEPTH {
                return Err(self.error(format!("a dotted name has more than {MAX_DEPTH} parts")));
            }
            names.push(self.word()?);
        }
        Ok(names)
    }

    /// The distance to the first token after the dotted name that starts at `distance`.
    fn past_dotted(&self, distance: usize) -> usize {
        let mut past = distance + 1;
        while self.is(past, ".") && self.is_word(past + 1) {
            past += 2;
        }
        past
    }

    fn string(&mut self) -> Result<String> {
        let TokenKind::String(value) = &self.peek().kind else { return Err(self.expected("a string")) };
        let value = value.clone();
        self.advance();
        Ok(value)
    }

    fn count<T: std::str::FromStr>(&mut self) -> Result<T> {
        if self.peek().kind != TokenKind::Integer {
            return Err(self.expected("a whole number"));
        }
        let count = self.peek().text.parse().map_err(|_| self.error("this number is too big"))?;
        self.advance();
        Ok(count)
    }

    /// Takes a comma, unless it ends the unbracketed body of a graph element.
    fn eat_comma(&mut self) -> bool {
        !self.is_graph_element(1) && !self.is_graph_binding(1) && self.eat(",")
    }

    /// One or more, with commas.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_comma() {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Zero or more with commas, and then `close`.
    fn list_until<T>(&mut self, close: &str, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let items = if self.at(close) { Vec::new() } else { self.list(item)? };
        self.close_list(close)?;
        Ok(items)
    }

    /// One or more with commas, in round brackets.
    fn bracketed_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("(")?;
        let items = self.list(item)?;
        self.close_list(")")?;
        Ok(items)
    }

    /// Like `bracketed_list`, but empty if no bracket follows.
    fn optional_bracketed_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.at("(") { self.bracketed_list(item) } else { Ok(Vec::new()) }
    }

    fn close_list(&mut self, close: &str) -> Result<()> {
        if self.eat(close) { Ok(()) } else { Err(self.expected(&format!("`,` or `{close}`"))) }
    }
}
