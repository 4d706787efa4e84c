//! Parameters, and what their places say about the types that a client should send.

use quiver_model::{Kind, Result, Type};
use quiver_syntax::ast::{self, Span};

use super::catalog::scalar_kind;
use super::scope::Scope;
use super::{Binder, SystemTable};
use crate::algebra::{Expr, Op};

impl Binder<'_, '_> {
    pub(super) fn parameter(&self, parameter: &ast::Parameter, span: Span, scope: &Scope) -> Result<Expr> {
        if scope.context.is_stored {
            return Err(scope.invalid(span, "a stored view, function or graph cannot use a parameter"));
        }
        if SystemTable::ALL.iter().any(|table| table.parameter() == *parameter) {
            return Err(scope.invalid(span, "a parameter cannot have the name of a table of `information_schema`"));
        }
        let value = self.shared.session.parameter(parameter).map_err(|error| error.at(scope.place(span)))?;
        Ok(Expr::new(Op::Parameter(parameter.clone()), Vec::new(), Type::of(value)))
    }

    /// Notes that `value` should be a `kind`, if it is a NULL parameter. The first note on a parameter stands.
    pub(super) fn expect(&self, value: &Expr, kind: &Kind) {
        if let (Op::Parameter(parameter), Kind::Nothing) = (&value.op, &value.ty.kind)
            && !matches!(kind, Kind::Nothing | Kind::Any | Kind::Reference(_))
        {
            let mut dependencies = self.shared.dependencies.borrow_mut();
            dependencies.expected_kinds.entry(parameter.clone()).or_insert_with(|| kind.clone());
        }
    }

    /// For values that are compared, or that stand in for each other.
    pub(super) fn expect_alike<'e>(&self, values: impl IntoIterator<Item = &'e Expr> + Clone) {
        if let Some(typed) = values.clone().into_iter().find(|value| value.ty.kind != Kind::Nothing) {
            values.into_iter().for_each(|value| self.expect(value, &typed.ty.kind));
        }
    }

    /// For the arguments of the operator or built-in whose main name is `function`.
    pub(super) fn expect_arguments(&self, function: &str, arguments: &[Expr]) {
        // The last kind also stands for the arguments after it.
        let expect_each = |kinds: &[Kind]| {
            let kinds = kinds.iter().chain(kinds.last().into_iter().cycle());
            arguments.iter().zip(kinds).for_each(|(argument, kind)| self.expect(argument, kind));
        };
        match (function, arguments) {
            ("=" | "!=" | "<" | "<=" | ">" | ">=" | "is_distinct_from", _)
            | ("if_missing_or_null" | "if_null" | "null_if" | "greatest" | "least", _) => self.expect_alike(arguments),
            // A client would cut the fraction off a factor that it was told is an integer.
            ("*" | "/", _) if arguments.iter().any(|it| it.ty.kind.is_integer()) => expect_each(&[Kind::Double]),
            ("+" | "-" | "*" | "/" | "%" | "div" | "mod", _) if arguments.iter().any(|it| it.ty.kind.is_number()) => {
                self.expect_alike(arguments);
            }
            ("+" | "-", [moment, length]) if length.ty.kind == Kind::Duration => self.expect(moment, &Kind::DateTime),
            ("in", [value, list]) if list.op == Op::Collection => {
                self.expect_alike([value].into_iter().chain(list.operands.iter()));
            }
            ("in", [value, list]) => self.expect(value, &list.ty.item().kind),
            ("and" | "or" | "not", _) => expect_each(&[Kind::Boolean]),
            ("like" | "||" | "concat" | "lower" | "upper" | "length" | "trim" | "ltrim" | "rtrim", _)
            | ("contains" | "starts_with" | "ends_with" | "strpos" | "position" | "split", _)
            | ("regexp_contains" | "regexp_like", _) => expect_each(&[Kind::String]),
            ("substr" | "substr1" | "sql_substring" | "left" | "right" | "repeat", _) => {
                expect_each(&[Kind::String, Kind::BigInt]);
            }
            ("round" | "trunc", _) => expect_each(&[Kind::Double, Kind::BigInt]),
            ("date_trunc" | "date_part", _) => expect_each(&[Kind::String, Kind::DateTime]),
            ("range", _) => expect_each(&[Kind::BigInt]),
            ("base64", _) => expect_each(&[Kind::Binary]),
            // A constructor, which is what CAST calls.
            (_, [_]) => expect_each(scalar_kind(function).as_slice()),
            _ => {}
        }
    }
}
