//! Operators, by precedence climbing.

use super::Parser;
use super::call::builtin_call;
use crate::ast::{BinaryOp, Expr, ExprKind, IsTest, Literal, UnaryOp};
use crate::error::Result;
use crate::lexer::TokenKind;

/// From loosest to tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Lowest,
    Or,
    And,
    Not,
    Comparison,
    Between,
    Is,
    Like,
    Concat,
    Sum,
    Product,
    Power,
    Prefix,
}

#[derive(Clone, Copy)]
enum Infix {
    Or,
    And,
    Binary(BinaryOp),
    Between,
    Is,
    Like,
}

const INFIX: &[(&str, Infix, Precedence)] = &[
    ("OR", Infix::Or, Precedence::Or),
    ("AND", Infix::And, Precedence::And),
    ("=", Infix::Binary(BinaryOp::Equal), Precedence::Comparison),
    ("!=", Infix::Binary(BinaryOp::NotEqual), Precedence::Comparison),
    ("<>", Infix::Binary(BinaryOp::NotEqual), Precedence::Comparison),
    ("<", Infix::Binary(BinaryOp::Less), Precedence::Comparison),
    ("<=", Infix::Binary(BinaryOp::LessOrEqual), Precedence::Comparison),
    (">", Infix::Binary(BinaryOp::Greater), Precedence::Comparison),
    (">=", Infix::Binary(BinaryOp::GreaterOrEqual), Precedence::Comparison),
    ("IN", Infix::Binary(BinaryOp::In), Precedence::Comparison),
    ("BETWEEN", Infix::Between, Precedence::Between),
    ("IS", Infix::Is, Precedence::Is),
    ("LIKE", Infix::Like, Precedence::Like),
    ("||", Infix::Binary(BinaryOp::Concat), Precedence::Concat),
    ("+", Infix::Binary(BinaryOp::Add), Precedence::Sum),
    ("-", Infix::Binary(BinaryOp::Subtract), Precedence::Sum),
    ("*", Infix::Binary(BinaryOp::Multiply), Precedence::Product),
    ("/", Infix::Binary(BinaryOp::Divide), Precedence::Product),
    ("DIV", Infix::Binary(BinaryOp::IntegerDivide), Precedence::Product),
    ("MOD", Infix::Binary(BinaryOp::Modulo), Precedence::Product),
    ("%", Infix::Binary(BinaryOp::Modulo), Precedence::Product),
    ("^", Infix::Binary(BinaryOp::Power), Precedence::Power),
];

/// Each test with whether it is the negation of that `IsTest`.
const IS_TESTS: &[(&str, (IsTest, bool))] = &[
    ("NULL", (IsTest::Null, false)),
    ("MISSING", (IsTest::Missing, false)),
    ("UNKNOWN", (IsTest::Unknown, false)),
    ("KNOWN", (IsTest::Unknown, true)),
    ("VALUED", (IsTest::Unknown, true)),
];

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.operand(Precedence::Lowest)
    }

    /// An expression whose operators all bind tighter than `floor`.
    fn operand(&mut self, floor: Precedence) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = parser.prefixed()?;
            let mut previous = Precedence::Lowest;
            while let Some((infix, precedence)) = parser.peek_infix().filter(|&(_, precedence)| precedence > floor) {
                if precedence == Precedence::Comparison && previous == precedence {
                    return Err(parser.error("comparisons do not chain; use `AND`, or put the first in brackets"));
                }
                parser.lengthen_chain()?;
                left = parser.infix(left, infix, precedence)?;
                previous = precedence;
            }
            Ok(left)
        })
    }

    fn peek_infix(&self) -> Option<(Infix, Precedence)> {
        if self.at_all(&["IS", "DISTINCT"]) || self.at_all(&["IS", "NOT", "DISTINCT"]) {
            return Some((Infix::Binary(BinaryOp::DistinctFrom), Precedence::Comparison));
        }
        // In SQL, `div` and `mod` may be aliases.
        if self.is_sql() && self.is_name(0) && self.ends_item(1) {
            return None;
        }
        let distance = usize::from(self.at("NOT") && self.is_any(1, &["IN", "BETWEEN", "LIKE"]));
        INFIX.iter().find(|(text, ..)| self.is(distance, text)).map(|&(_, infix, precedence)| (infix, precedence))
    }

    fn infix(&mut self, left: Expr, infix: Infix, precedence: Precedence) -> Result<Expr> {
        let start = left.span.start;
        self.eat("IS");
        let mut negated = self.eat("NOT");
        if !matches!(infix, Infix::Is) {
            self.advance();
        }
        let kind = match infix {
            Infix::Or => ExprKind::Or(self.connected(left, "OR", precedence)?),
            Infix::And => ExprKind::And(self.connected(left, "AND", precedence)?),
            Infix::Binary(BinaryOp::In) if self.at_sql_list() => {
                let list = self.start();
                let items = self.nested(|parser| parser.bracketed_list(Self::expr))?;
                ExprKind::Binary(BinaryOp::In, Box::new(left), Box::new(self.finish(list, ExprKind::Array(items))))
            }
            Infix::Binary(op) => {
                if op == BinaryOp::DistinctFrom {
                    self.expect("FROM")?;
                }
                ExprKind::Binary(op, Box::new(left), Box::new(self.operand(precedence)?))
            }
            Infix::Between => {
                let low = Box::new(self.operand(precedence)?);
                self.expect("AND")?;
                ExprKind::Between { value: Box::new(left), low, high: Box::new(self.operand(precedence)?) }
            }
            Infix::Is if self.is_any(0, &["TRUE", "FALSE"]) => {
                negated = !negated;
                ExprKind::Binary(BinaryOp::DistinctFrom, Box::new(left), Box::new(self.atom()?))
            }
            Infix::Is => {
                let (test, opposite) = self.expect_choice(IS_TESTS)?;
                negated ^= opposite;
                ExprKind::Is(Box::new(left), test)
            }
            Infix::Like => {
                let pattern = Box::new(self.operand(precedence)?);
                let escape = self.eat_escape().then(|| self.operand(precedence)).transpose()?;
                ExprKind::Like { value: Box::new(left), pattern, escape: escape.map(Box::new) }
            }
        };
        let expr = self.finish(start, kind);
        if !negated {
            return Ok(expr);
        }
        self.lengthen_chain()?;
        Ok(self.finish(start, ExprKind::Not(Box::new(expr))))
    }

    /// In SQL the brackets after `IN` are a list even around one item, unless they hold a select.
    fn at_sql_list(&self) -> bool {
        let brackets = (0..).take_while(|distance| self.is(*distance, "(")).count();
        self.is_sql() && brackets > 0 && !self.is_select(brackets)
    }

    /// The operands of a chain of `AND` or `OR`, whose first keyword is already taken.
    fn connected(&mut self, first: Expr, keyword: &str, precedence: Precedence) -> Result<Vec<Expr>> {
        let mut operands = vec![first, self.operand(precedence)?];
        while self.eat(keyword) {
            operands.push(self.operand(precedence)?);
        }
        Ok(operands)
    }

    /// With no operand after it, `escape` is an alias.
    fn eat_escape(&mut self) -> bool {
        let operand_follows = self.is_string(1)
            || self.is_name(1)
            || self.is_any(1, &["?", "(", "NULL"])
            || matches!(self.ahead(1).kind, TokenKind::Parameter(_));
        operand_follows && self.eat("ESCAPE")
    }

    fn prefixed(&mut self) -> Result<Expr> {
        let start = self.start();
        let kind = if self.at_number() {
            return self.postfixed();
        } else if let Some(op) = self.eat_choice(&[("+", UnaryOp::Plus), ("-", UnaryOp::Minus)]) {
            ExprKind::Unary(op, Box::new(self.operand(Precedence::Prefix)?))
        } else if self.eat("EXISTS") {
            ExprKind::Exists(Box::new(self.operand(Precedence::Prefix)?))
        } else if self.eat("NOT") {
            let floor = if self.at("EXISTS") { Precedence::Prefix } else { Precedence::Not };
            ExprKind::Not(Box::new(self.operand(floor)?))
        } else {
            return self.postfixed();
        };
        Ok(self.finish(start, kind))
    }

    fn postfixed(&mut self) -> Result<Expr> {
        let mut expr = self.atom()?;
        let start = expr.span.start;
        // `.*` is left for the column that it ends.
        while self.at("[") || (self.at(".") && !self.is(1, "*")) {
            self.lengthen_chain()?;
            let kind =
                if self.eat(".") { ExprKind::Field(Box::new(expr), self.word()?) } else { self.subscript(expr)? };
            expr = self.finish(start, kind);
        }
        Ok(expr)
    }

    fn subscript(&mut self, base: Expr) -> Result<ExprKind> {
        let span = self.advance();
        let kind = if self.eat("*") {
            builtin_call("array_star", span, vec![base])
        } else {
            let first =
                if self.at(":") { Expr { kind: ExprKind::Literal(Literal::Integer(0)), span } } else { self.expr()? };
            if self.eat(":") {
                let last = (!self.at("]")).then(|| self.expr()).transpose()?;
                builtin_call("array_slice", span, [base, first].into_iter().chain(last).collect())
            } else {
                ExprKind::Index(Box::new(base), Box::new(first))
            }
        };
        self.expect("]")?;
        Ok(kind)
    }
}
