//! Rows are grouped by their fields, but a plan holds them as references.
//!
//! `group-by-number` groups by the reference itself where the table's keys are unique and known, since then no two rows
//! are equal. That also serves for a row's key, and for every other key that is worked out from that row alone: those
//! are fetched after the grouping. Any other reference is fetched first, and its group keeps the first of them.

use itertools::Itertools;
use quiver_exec::AggregateFunction;
use quiver_model::Result;

use super::{Optimizer, Question, Rule};
use crate::algebra::{Aggregate, Expr, Step, Var};

impl Optimizer<'_> {
    pub(super) fn group_keys(&mut self, steps: &mut Vec<Step>) -> Result<()> {
        for mut step in std::mem::take(steps) {
            step.subplans_mut().into_iter().try_for_each(|inner| self.group_keys(inner))?;
            let mut after = Vec::new();
            if let Step::Aggregate { keys, aggregates } = &mut step {
                let lets = steps.iter().rev().take_while(|step| !step.is_barrier());
                let lets = lets.filter_map(|step| match step {
                    Step::Let { var, value } if !value.is_volatile() => Some((var.clone(), value.clone())),
                    _ => None,
                });
                let lets = lets.collect_vec();
                for expr in
                    keys.iter_mut().map(|(_, key)| key).chain(aggregates.iter_mut().map(|(_, it)| &mut it.argument))
                {
                    *expr = Some(expr.substitute(&lets))
                        .filter(|inlined| inlined.vars().len() == 1)
                        .unwrap_or_else(|| expr.clone());
                }
                let numbered = self.group_by_numbers(keys, &mut after);
                for (var, key) in
                    keys.iter_mut().filter(|(var, key)| key.ty.kind.holds_reference() && !numbered.contains(var))
                {
                    let first = Aggregate::new(AggregateFunction::First, key.clone());
                    let firsts = self.symbols.var("first", first.return_type());
                    let value = self.symbols.call("get_item", [firsts.expr(), Expr::literal(0)])?.cast(&var.ty);
                    aggregates.push((firsts, first));
                    *key = self.symbols.resolve(key.clone());
                    after.push(Step::Let {
                        var: std::mem::replace(var, self.symbols.var("key", key.ty.clone())),
                        value,
                    });
                }
            }
            steps.push(step);
            steps.extend(after);
        }
        Ok(())
    }

    /// Gives the keys that are now references which stand for their values.
    fn group_by_numbers(&mut self, keys: &mut Vec<(Var, Expr)>, after: &mut Vec<Step>) -> Vec<Var> {
        let rows =
            keys.iter().filter_map(|(_, key)| key.as_var().or_else(|| Some(key.as_column()?.0))).unique().collect_vec();
        let mut numbered = Vec::new();
        for row in rows.into_iter().filter(|row| self.is_identified(row, keys)).collect_vec() {
            let number = self.symbols.var(&self.symbols.names[row.id as usize].clone(), row.ty.clone());
            let (dependent, others): (Vec<_>, Vec<_>) =
                keys.drain(..).partition(|(_, key)| key.vars() == [row.id].into() && !key.is_volatile());
            let renamed = [(row.clone(), number.expr())];
            after.extend(dependent.into_iter().map(|(var, key)| Step::Let { var, value: key.substitute(&renamed) }));
            *keys = [others, vec![(number.clone(), row.expr())]].concat();
            numbered.push(number);
        }
        numbered
    }

    fn is_identified(&self, row: &Var, keys: &[(Var, Expr)]) -> bool {
        let [table] = *row.tables() else { return false };
        let (key, has) = (&self.symbols.table(table).key, |wanted: Expr| keys.iter().any(|(_, key)| *key == wanted));
        !key.is_empty()
            && (has(row.expr()) || key.iter().all(|path| has(self.symbols.path(row.expr(), path))))
            && self.is_on(Rule::GroupByNumber)
            && self.facts.holds(Question::HasUniqueKeys(table))
            && self.fire(Rule::GroupByNumber)
    }
}
