//! Expressions, other than calls and subqueries.

use itertools::Itertools;
use quiver_model::{Error, Kind, Result, Type, Value, did_you_mean};
use quiver_syntax::ast::{self, BinaryOp, ExprKind, IsTest, Literal, Name, Span, UnaryOp};

use super::Binder;
use super::scope::{BareNames, Meaning, Scope, Variable};
use crate::algebra::{Expr, Op, Step, built_in};

impl Binder<'_, '_> {
    /// Binds `expr`. The steps that it needs first, such as its subqueries, are added to `steps`.
    pub(super) fn expr(&mut self, expr: &ast::Expr, scope: &Scope, steps: &mut Vec<Step>) -> Result<Expr> {
        match self.repeated_key(expr, scope) {
            Some(key) => Ok(key),
            None => self.nested(|binder| binder.expr_as_written(expr, scope, steps)).and_then(super::of_bounded_type),
        }
    }

    pub(super) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.expr(expr, scope, steps)).collect()
    }

    fn expr_as_written(&mut self, expr: &ast::Expr, scope: &Scope, steps: &mut Vec<Step>) -> Result<Expr> {
        let span = expr.span;
        let (operator, operands): (&str, Vec<&ast::Expr>) = match &expr.kind {
            ExprKind::Literal(literal) => return Ok(Expr::literal(value_of(literal))),
            ExprKind::Parameter(parameter) => return self.parameter(parameter, span, scope),
            ExprKind::Variable(name) if scope.is_sql() => return self.sql_name(name, expr, scope, steps),
            ExprKind::Variable(name) => return self.name(name, expr, scope, steps),
            ExprKind::Field(base, name) => return self.field(expr, base, name, scope, steps),
            ExprKind::Index(base, position) => return self.index(base, position, span, scope, steps),
            ExprKind::Array(items) | ExprKind::Multiset(items) => {
                let items = self.exprs(items, scope, steps)?;
                return Ok(self.symbols.collection(items, matches!(expr.kind, ExprKind::Array(_))));
            }
            ExprKind::Object(fields) => return self.object(fields, span, scope, steps),
            ExprKind::Exists(collection) => return self.exists(collection, span, scope, steps),
            ExprKind::Between { value, low, high } => return self.between([value, low, high], span, scope, steps),
            ExprKind::Case { operand, branches, otherwise } => {
                return self.case(operand.as_deref(), branches, otherwise.as_deref(), scope, steps);
            }
            ExprKind::Quantified { quantifier, bindings, test } => {
                return self.quantified(*quantifier, bindings, test, scope, steps);
            }
            ExprKind::Call(call) => return self.call(call, expr, scope, steps),
            ExprKind::Subquery(select) if scope.is_sql() => return self.scalar_subquery(select, scope, steps),
            ExprKind::Subquery(select) => return self.subquery(select, scope, steps),
            ExprKind::Binary(BinaryOp::In, value, list) if scope.is_sql() => {
                return self.sql_in(value, list, span, scope, steps);
            }
            // SQL's list of one is written like a bracketed value.
            ExprKind::Binary(BinaryOp::In, value, list) if matches!(&list.kind, ExprKind::Literal(it) if !value_of(it).is_unknown()) => {
                ("=", vec![value, list])
            }
            ExprKind::Binary(operator, left, right) => (binary_function(*operator), vec![left, right]),
            ExprKind::Unary(UnaryOp::Minus, operand) => ("neg", vec![operand]),
            ExprKind::Unary(UnaryOp::Plus, operand) => ("plus", vec![operand]),
            ExprKind::Not(operand) => ("not", vec![operand]),
            ExprKind::And(operands) => ("and", operands.iter().collect()),
            ExprKind::Or(operands) => ("or", operands.iter().collect()),
            ExprKind::Is(operand, IsTest::Null) if scope.is_sql() => ("is_unknown", vec![operand]),
            ExprKind::Is(operand, IsTest::Null) => ("is_null", vec![operand]),
            ExprKind::Is(operand, IsTest::Missing) => ("is_missing", vec![operand]),
            ExprKind::Is(operand, IsTest::Unknown) => ("is_unknown", vec![operand]),
            ExprKind::Like { value, pattern, escape } => {
                ("like", [&**value, pattern].into_iter().chain(escape.as_deref()).collect())
            }
        };
        let operands = self.exprs(operands, scope, steps)?;
        self.operator(operator, operands, span, scope)
    }

    pub(super) fn operator(&self, name: &str, operands: Vec<Expr>, span: Span, scope: &Scope) -> Result<Expr> {
        self.call_built_in(built_in(name)?, operands, false, span, scope)
    }

    pub(super) fn variable(&self, name: &str, value: Expr) -> Variable {
        Variable { name: name.to_owned(), value, program: self.program, graph: None }
    }

    pub(super) fn name(&mut self, name: &Name, expr: &ast::Expr, scope: &Scope, steps: &mut Vec<Step>) -> Result<Expr> {
        let text = &name.text;
        let problem = match (scope.lookup(text), &scope.bare_names) {
            (Some(Meaning::Variable(variable)), _) => {
                let is_portable = !variable.value.any(&|part| matches!(part.op, Op::Var(_) | Op::Constant(_)));
                if variable.program == self.program || is_portable {
                    return Ok(variable.value.clone());
                }
                format!("the body of a graph cannot use `{text}`, a variable of the query around it")
            }
            (Some(Meaning::Definition(definition)), _) => return self.definition_value(definition, steps),
            (Some(_), _) | (None, BareNames::Datasets) => {
                let rows = self.input(expr, text, &scope.behind_barrier())?;
                return Ok(self.collect(rows, steps));
            }
            (None, BareNames::FieldsOf(row)) if !scope.hides(row) => return Ok(self.symbols.field(row.clone(), text)),
            (None, BareNames::FieldsOf(row)) => match scope.keyed.iter().find_map(|group| group.key_equal_to(row)) {
                Some(row) => return Ok(self.symbols.field(row, text)),
                None => not_a_key(text),
            },
            (None, _) if scope.names().any(|hidden| hidden == text) => not_a_key(text),
            (None, BareNames::Ambiguous) => {
                let near = did_you_mean(text, scope.names());
                format!(
                    "`{text}` is not a variable, and with several in FROM a field must be written as `variable.{text}`{near}"
                )
            }
            (None, BareNames::Undefined) => {
                format!("there is no variable `{text}`{}", did_you_mean(text, scope.names()))
            }
        };
        Err(scope.invalid(name.span, problem))
    }

    fn field(
        &mut self,
        expr: &ast::Expr,
        base: &ast::Expr,
        name: &Name,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        if matches!(scope.bare_names, BareNames::Datasets) && self.names_a_dataset(expr, scope) {
            let rows = self.input(expr, &name.text, scope)?;
            return Ok(self.collect(rows, steps));
        }
        if scope.is_sql() {
            return self.sql_field(base, name, scope, steps);
        }
        let base = self.expr(base, scope, steps)?;
        Ok(self.symbols.field(base, &name.text))
    }

    fn object(
        &mut self,
        fields: &[(ast::Expr, ast::Expr)],
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let parts = self.exprs(fields.iter().flat_map(|(name, value)| [name, value]), scope, steps)?;
        let named = parts.chunks(2).map(|pair| Some((pair[0].as_literal()?.as_str()?.to_owned(), pair[1].clone())));
        match named.collect::<Option<Vec<_>>>() {
            Some(fields) => Ok(Expr::object(fields.into_iter().unique_by(|(name, _)| name.clone()).collect())),
            None => self.operator("make_object", parts, span, scope),
        }
    }

    fn between(&mut self, operands: [&ast::Expr; 3], span: Span, scope: &Scope, steps: &mut Vec<Step>) -> Result<Expr> {
        let [value, low, high] =
            self.exprs(operands, scope, steps)?.try_into().map_err(|_| Error::internal("BETWEEN"))?;
        let value = self.symbols.pin("", &value, steps);
        let above = self.operator(">=", vec![value.clone(), low], span, scope)?;
        self.operator("and", vec![above, self.operator("<=", vec![value, high], span, scope)?], span, scope)
    }

    fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: &[(ast::Expr, ast::Expr)],
        otherwise: Option<&ast::Expr>,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let operand = self.exprs(operand, scope, steps)?.pop().map(|operand| self.symbols.pin("", &operand, steps));
        let (mut tests, mut results) = (Vec::new(), Vec::new());
        for (when, then) in branches {
            let mut test = self.expr(when, scope, steps)?;
            if let Some(operand) = &operand {
                test = self.operator("=", vec![operand.clone(), test], when.span, scope)?;
            }
            self.expect(&test, &Kind::Boolean);
            tests.push(test);
            results.push(self.expr(then, scope, steps)?);
        }
        results.push(self.exprs(otherwise, scope, steps)?.pop().unwrap_or_else(|| Expr::literal(Value::Null)));
        self.expect_alike(&results);
        let mut results = if scope.is_sql() { self.of_one_type(results)? } else { results };
        let otherwise = results.remove(tests.len());
        Ok(self.symbols.case(tests.into_iter().zip(results).collect(), otherwise))
    }

    /// A whole number that the planner itself needs.
    pub(super) fn bigint(&mut self, name: &str) -> crate::algebra::Var {
        self.symbols.var(name, Type::known(Kind::BigInt))
    }
}

pub(super) fn not_a_key(name: &str) -> String {
    format!("`{name}` is not a key of the grouping; add it to GROUP BY, or use it inside an aggregate")
}

fn value_of(literal: &Literal) -> Value {
    match literal {
        Literal::Missing => Value::Missing,
        Literal::Null => Value::Null,
        Literal::Boolean(boolean) => Value::Boolean(*boolean),
        Literal::Integer(integer) => Value::BigInt(*integer),
        Literal::Float(float) => Value::Float(*float),
        Literal::Double(double) => Value::Double(*double),
        Literal::String(text) => Value::String(text.clone()),
    }
}

fn binary_function(operator: BinaryOp) -> &'static str {
    match operator {
        BinaryOp::Add => "+",
        BinaryOp::Subtract => "-",
        BinaryOp::Multiply => "*",
        BinaryOp::Divide => "/",
        BinaryOp::IntegerDivide => "div",
        BinaryOp::Modulo => "%",
        BinaryOp::Power => "^",
        BinaryOp::Concat => "||",
        BinaryOp::Equal => "=",
        BinaryOp::NotEqual => "!=",
        BinaryOp::Less => "<",
        BinaryOp::LessOrEqual => "<=",
        BinaryOp::Greater => ">",
        BinaryOp::GreaterOrEqual => ">=",
        BinaryOp::In => "in",
        BinaryOp::DistinctFrom => "is_distinct_from",
    }
}
