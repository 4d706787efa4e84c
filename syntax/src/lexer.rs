//! Cuts text into tokens, dropping space, comments and hints.
//!
//! Arrows, `{{` and `}}` come out one character at a time, since only the parser can tell `a<-1` from `(a)<-(b)`.

use crate::ast::Parameter;
use crate::error::Result;
use crate::{Dialect, MAX_BRACKETS, Span, SyntaxError};

/// In order, for binary search.
#[rustfmt::skip]
const RESERVED: &[&str] = &[
    "ALL", "AND", "ANY", "AS", "ASC", "AT", "BETWEEN", "BY", "CASE", "CORRELATE", "CREATE", "CROSS", "DELETE", "DESC",
    "DISTINCT", "DIV", "DROP", "ELEMENT", "ELSE", "END", "EVERY", "EXCEPT", "EXISTS", "FALSE", "FLATTEN", "FROM",
    "FULL", "GROUP", "HAVING", "IN", "INNER", "INSERT", "INTERSECT", "INTO", "IS", "JOIN", "LEFT", "LET", "LETTING",
    "LIKE", "LIMIT", "MISSING", "MOD", "NOT", "NULL", "OFFSET", "ON", "OR", "ORDER", "OUTER", "OVER", "RAW",
    "RETURNING", "RIGHT", "SATISFIES", "SELECT", "SOME", "THEN", "TRUE", "UNION", "UNNEST", "UPSERT", "VALUE", "WHEN",
    "WHERE", "WITH",
];
/// Those that are ordinary names in SQL.
#[rustfmt::skip]
pub(crate) const RESERVED_BY_SQLPP: &[&str] = &[
    "AT", "CORRELATE", "DIV", "ELEMENT", "EVERY", "FLATTEN", "LET", "LETTING", "MISSING", "MOD", "RAW", "RETURNING",
    "SATISFIES", "UNNEST", "UPSERT", "VALUE",
];
const LONG_SYMBOLS: &[&str] = &["...", "||", "<=", ">=", "<>", "!="];
const SHORT_SYMBOLS: &str = "()[]{},;:.?@+-*/%^|=<>";

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum TokenKind {
    /// A name, or a keyword that is one only in its place.
    Word,
    Reserved,
    /// A name in backticks, or in SQL's double quotes.
    QuotedName(String),
    String(String),
    /// Numbers stay text, because the range of an integer depends on the sign before it.
    Integer,
    Float,
    Double,
    Parameter(Parameter),
    Symbol,
    End,
}

#[derive(Debug)]
pub(crate) struct Token<'a> {
    pub kind: TokenKind,
    /// As written, with any quotes, so a string never passes for a keyword or a symbol.
    pub text: &'a str,
    pub span: Span,
    /// For an opening bracket, how many tokens ahead it closes: the parser looks past it instead of backtracking.
    pub closes_after: Option<usize>,
}

/// The tokens from `position` up to and including the next `;`, and then `End`. A later statement may be in another
/// dialect.
pub(crate) fn tokenize_statement(text: &str, position: usize, dialect: Dialect) -> Result<Vec<Token<'_>>> {
    let mut lexer = Lexer { text, position, dialect };
    let mut tokens: Vec<Token> = Vec::new();
    let mut open_brackets = Vec::new();
    loop {
        let has_ended = tokens.last().is_some_and(|token| token.text == ";");
        if !has_ended {
            lexer.skip_blanks()?;
        }
        let start = lexer.position;
        let Some(first) = lexer.rest().chars().next().filter(|_| !has_ended) else {
            // "Something is missing" reads best right after the last token, not below trailing blank lines.
            let end = tokens.last().map_or(position, |token| token.span.end);
            tokens.push(Token { kind: TokenKind::End, text: "", span: Span { start: end, end }, closes_after: None });
            return Ok(tokens);
        };
        let kind = lexer.token(first)?;
        let index = tokens.len();
        match first {
            '(' | '[' | '{' if open_brackets.len() == MAX_BRACKETS => {
                return Err(lexer.error(start, format!("brackets are nested more than {MAX_BRACKETS} deep")));
            }
            '(' | '[' | '{' => open_brackets.push(index),
            ')' | ']' | '}' => {
                if let Some(opening) = open_brackets.pop() {
                    tokens[opening].closes_after = Some(index - opening);
                }
            }
            _ => {}
        }
        let end = lexer.position;
        tokens.push(Token { kind, text: &text[start..end], span: Span { start, end }, closes_after: None });
    }
}

struct Lexer<'a> {
    text: &'a str,
    position: usize,
    dialect: Dialect,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    fn next_char(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|c| self.position += c.len_utf8())
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        if found {
            self.position += prefix.len();
        }
        found
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !keep(c)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    fn error(&self, start: usize, message: impl Into<String>) -> SyntaxError {
        SyntaxError::new(message, Span { start, end: self.position })
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(|c| c.is_whitespace() || c == '\u{feff}');
            if self.eat("--") || self.eat("//") {
                self.take_while(|c| c != '\n' && c != '\r');
            } else if self.rest().starts_with("/*") {
                self.skip_block_comment()?;
            } else {
                return Ok(());
            }
        }
    }

    fn skip_block_comment(&mut self) -> Result<()> {
        let start = self.position;
        let mut depth = 0_usize;
        loop {
            if self.eat("/*") {
                depth += 1;
            } else if self.eat("*/") {
                depth -= 1;
                if depth == 0 {
                    return Ok(());
                }
            } else if self.next_char().is_none() {
                return Err(self.error(start, "this comment has no closing `*/`"));
            }
        }
    }

    fn token(&mut self, first: char) -> Result<TokenKind> {
        let start = self.position;
        let is_sql = self.dialect == Dialect::Sql;
        match first {
            '"' if is_sql => self.quoted(first, false).map(TokenKind::QuotedName),
            '"' | '\'' => self.quoted(first, !is_sql).map(TokenKind::String),
            // PostgreSQL's prefix for a string with escapes, which in SQL++ every string has.
            'E' if self.rest().starts_with("E'") || (!is_sql && self.rest().starts_with("E\"")) => {
                self.position += 1;
                self.quoted(if self.rest().starts_with('"') { '"' } else { '\'' }, true).map(TokenKind::String)
            }
            '`' => self.quoted(first, true).map(TokenKind::QuotedName),
            '$' => self.parameter().map(TokenKind::Parameter),
            _ if first.is_ascii_digit() || self.at_fraction() => Ok(self.number()),
            _ if starts_name(first) => {
                let word = self.take_while(continues_name);
                let is_freed = is_sql && RESERVED_BY_SQLPP.iter().any(|freed| freed.eq_ignore_ascii_case(word));
                Ok(if is_reserved(word) && !is_freed { TokenKind::Reserved } else { TokenKind::Word })
            }
            _ if LONG_SYMBOLS.iter().any(|symbol| self.eat(symbol)) => Ok(TokenKind::Symbol),
            _ => {
                self.next_char();
                if SHORT_SYMBOLS.contains(first) {
                    return Ok(TokenKind::Symbol);
                }
                let advice = if first.is_alphabetic() { "; put a name like this in backticks" } else { "" };
                Err(self.error(start, format!("unexpected character `{}`{advice}", first.escape_debug())))
            }
        }
    }

    fn at_fraction(&self) -> bool {
        matches!(self.rest().as_bytes(), [b'.', b'0'..=b'9', ..])
    }

    fn digits(&mut self) -> &'a str {
        self.take_while(|c| c.is_ascii_digit())
    }

    fn number(&mut self) -> TokenKind {
        let mut kind = TokenKind::Integer;
        self.digits();
        if self.at_fraction() {
            self.position += 1;
            self.digits();
            kind = TokenKind::Double;
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = self.rest().as_bytes() {
            self.position += 2;
            self.digits();
            kind = TokenKind::Double;
        }
        if self.rest().strip_prefix(['f', 'F']).is_some_and(|after| !after.starts_with(continues_name)) {
            self.position += 1;
            kind = TokenKind::Float;
        }
        kind
    }

    fn parameter(&mut self) -> Result<Parameter> {
        let start = self.position;
        self.position += 1;
        match self.rest().chars().next() {
            Some('`') => self.quoted('`', true).map(Parameter::Named),
            Some(first) if starts_name(first) => Ok(Parameter::Named(self.take_while(continues_name).to_owned())),
            _ => match self.digits().parse() {
                Ok(number @ 1..) => Ok(Parameter::Numbered(number)),
                _ => Err(self.error(start, "expected a parameter's name, or its number from 1, after `$`")),
            },
        }
    }

    fn quoted(&mut self, quote: char, has_escapes: bool) -> Result<String> {
        let start = self.position;
        self.position += 1;
        let mut value = String::new();
        loop {
            value.push_str(self.take_while(|c| c != quote && !(has_escapes && c == '\\')));
            match self.next_char() {
                Some('\\') if !self.rest().is_empty() => value.push(self.escape()?),
                Some(c) if c == quote && self.rest().starts_with(quote) => value.extend(self.next_char()),
                Some(c) if c == quote => return Ok(value),
                _ if quote == '`' => return Err(self.error(start, "this name has no closing backtick")),
                _ => {
                    let what = if quote == '"' && self.dialect == Dialect::Sql { "name" } else { "string" };
                    return Err(self.error(start, format!("this {what} has no closing {quote}")));
                }
            }
        }
    }

    /// The character meant by what follows a backslash.
    fn escape(&mut self) -> Result<char> {
        let start = self.position - 1;
        match self.next_char() {
            Some(c @ ('"' | '\'' | '`' | '\\' | '/')) => Ok(c),
            Some('b') => Ok('\u{8}'),
            Some('f') => Ok('\u{c}'),
            Some('n') => Ok('\n'),
            Some('r') => Ok('\r'),
            Some('t') => Ok('\t'),
            Some('u') => {
                let mut units = vec![self.code_unit(start)?];
                if (0xD800..0xDC00).contains(&units[0]) && self.eat("\\u") {
                    units.push(self.code_unit(start)?);
                }
                let decoded = char::decode_utf16(units).next().and_then(|c| c.ok());
                decoded.ok_or_else(|| self.error(start, "this escape is half of a surrogate pair"))
            }
            _ => {
                let escape = &self.text[start..self.position];
                Err(self.error(start, format!("unknown escape `{escape}`; write `\\\\` for a backslash")))
            }
        }
    }

    fn code_unit(&mut self, escape_start: usize) -> Result<u16> {
        let digits = self.rest().get(..4).filter(|digits| digits.bytes().all(|b| b.is_ascii_hexdigit()));
        let unit = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok());
        let unit = unit.ok_or_else(|| self.error(escape_start, "expected four hex digits after `\\u`"))?;
        self.position += 4;
        Ok(unit)
    }
}

/// `name` as a statement must write it: in backticks, unless it is a plain word.
pub fn quote_name(name: &str) -> String {
    if name.starts_with(starts_name) && name.chars().all(continues_name) && !is_reserved(name) {
        return name.to_owned();
    }
    let escaped = name.chars().map(|c| match c {
        '`' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04x}", u32::from(c)),
        _ => c.to_string(),
    });
    format!("`{}`", escaped.collect::<String>())
}

fn starts_name(c: char) -> bool {
    c.is_ascii_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '$'
}

fn is_reserved(word: &str) -> bool {
    RESERVED.binary_search_by(|reserved| reserved.bytes().cmp(word.bytes().map(|b| b.to_ascii_uppercase()))).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reserved_word_is_found_in_any_case() {
        assert!(RESERVED.iter().all(|word| is_reserved(word) && is_reserved(&word.to_lowercase())));
        assert!(!is_reserved("selects"));
    }
}
