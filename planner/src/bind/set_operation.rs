//! `UNION`, `INTERSECT` and `EXCEPT`.

use itertools::Itertools;
use quiver_model::{Result, Value};
use quiver_syntax::ast::{self, SelectBody, SetOp};

use super::Binder;
use super::scope::Scope;
use crate::algebra::{Aggregate, Expr, Relation, Step};

impl Binder<'_, '_> {
    pub(super) fn set_operation(&mut self, operation: &ast::SetOperation, scope: &Scope) -> Result<Relation> {
        if operation.op == SetOp::Union && operation.all {
            let branches = self.branches(operation, operands(operation), scope)?;
            return Ok(self.union_all(branches));
        }
        let scope = scope.behind_barrier();
        if operation.op == SetOp::Union {
            // A chain drops its duplicates once, at the end.
            let branches = self.branches(operation, operands(operation), &scope)?;
            let all = self.union_all(branches);
            return self.distinct(all, &mut []);
        }
        let sides = self.branches(operation, vec![&operation.left, &operation.right], &scope)?;
        self.by_counts(operation, sides)
    }

    /// The rows of each of `bodies`, with their columns paired as the operation and the dialect say.
    fn branches(
        &mut self,
        operation: &ast::SetOperation,
        bodies: Vec<&SelectBody>,
        scope: &Scope,
    ) -> Result<Vec<Relation>> {
        let keeps_names = scope.is_sql() || (operation.op == SetOp::Union && operation.all);
        let mut branches: Vec<Relation> = Vec::new();
        for body in bodies {
            let branch = self.body(body, scope)?;
            let first = branches.first().filter(|_| !keeps_names);
            branches.push(if let Some(first) = first { named_as(first, branch) } else { branch });
        }
        if scope.is_sql() {
            self.align_by_position(&mut branches, operation.span, scope)?;
        }
        Ok(branches)
    }

    /// Counts each distinct item on both sides, and gives it as often as the operation says.
    fn by_counts(&mut self, operation: &ast::SetOperation, sides: Vec<Relation>) -> Result<Relation> {
        let marked = sides.into_iter().zip([true, false]).map(|(Relation { steps, value }, is_left)| Relation {
            steps,
            value: Expr::object(vec![("item".to_owned(), value), ("is_left".to_owned(), Expr::literal(is_left))]),
        });
        let Relation { mut steps, value } = self.union_all(marked.collect());
        let (item, is_left) = (self.symbols.field(value.clone(), "item"), self.symbols.field(value, "is_left"));
        let (key, left, right) = (self.symbols.var("item", item.ty.clone()), self.bigint("left"), self.bigint("right"));
        let count = |test: Expr| Aggregate { filter: Some(test), ..Aggregate::count_rows() };
        let aggregates =
            vec![(left.clone(), count(is_left.clone())), (right.clone(), count(self.symbols.call("not", [is_left])?))];
        steps.push(Step::Aggregate { keys: vec![(key.clone(), item)], aggregates });
        let (symbols, one) = (&self.symbols, Expr::literal(1));
        let left = if operation.all { left.expr() } else { symbols.call("least", [left.expr(), one.clone()])? };
        let times = symbols.call(if operation.op == SetOp::Intersect { "least" } else { "-" }, [left, right.expr()])?;
        steps.push(Step::Filter(symbols.call(">=", [times.clone(), one.clone()])?));
        if operation.all {
            let copies = symbols.call("range", [one, times])?;
            steps.extend(self.unnest("copy", copies, None).steps);
        }
        Ok(Relation { steps, value: key.expr() })
    }

    /// Objects stay as their separate fields, and each branch lacks those that only others have.
    pub(super) fn union_all(&mut self, mut branches: Vec<Relation>) -> Relation {
        if branches.len() == 1 {
            return branches.remove(0);
        }
        let objects: Option<Vec<_>> = branches.iter().map(|branch| branch.value.as_fields()).collect();
        let Some(objects) = objects else {
            let (union, mut values) =
                self.union(&["value"], branches.into_iter().map(|it| (it.steps, vec![it.value])).collect());
            return Relation { steps: vec![union], value: values.remove(0) };
        };
        let names = objects.iter().flatten().map(|(name, _)| name.as_str()).unique().collect_vec();
        let aligned = branches.into_iter().zip(&objects).map(|(branch, fields)| {
            let value = |name: &&str| fields.iter().find(|(other, _)| other == name).map(|(_, value)| value.clone());
            (
                branch.steps,
                names.iter().map(|name| value(name).unwrap_or_else(|| Expr::literal(Value::Missing))).collect(),
            )
        });
        let (union, values) = self.union(&names, aligned.collect());
        Relation { steps: vec![union], value: Expr::object(names.into_iter().map(str::to_owned).zip(values).collect()) }
    }

    /// A union of branches that each give one value for each of `names`, and its columns.
    pub(super) fn union(&mut self, names: &[&str], mut branches: Vec<(Vec<Step>, Vec<Expr>)>) -> (Step, Vec<Expr>) {
        let mut vars = Vec::new();
        for (column, name) in names.iter().enumerate() {
            let (values, ty) = self.symbols.unify(branches.iter().map(|(_, values)| values[column].clone()).collect());
            branches.iter_mut().zip(values).for_each(|((_, own), value)| own[column] = value.cast(&ty));
            vars.push(self.symbols.var(name, ty));
        }
        let columns = vars.iter().map(|var| var.expr()).collect();
        (Step::Union { branches, vars }, columns)
    }
}

/// All but `UNION ALL` come from SQL, which pairs columns by position.
fn named_as(left: &Relation, mut right: Relation) -> Relation {
    if let (Some(names), Some(values)) = (left.value.as_fields(), right.value.as_fields())
        && names.len() == values.len()
        && !names.iter().all(|(name, _)| values.iter().any(|(other, _)| other == name))
    {
        right.value =
            Expr::object(names.into_iter().zip(values).map(|((name, _), (_, value))| (name, value)).collect());
    }
    right
}

/// The operands of a chain of one operation, from left to right.
pub(super) fn operands(operation: &ast::SetOperation) -> Vec<&SelectBody> {
    let (mut operands, mut rest) = (vec![&operation.right], &operation.left);
    while let SelectBody::SetOperation(inner) = rest
        && (inner.op, inner.all) == (operation.op, operation.all)
    {
        operands.push(&inner.right);
        rest = &inner.left;
    }
    operands.push(rest);
    operands.reverse();
    operands
}
