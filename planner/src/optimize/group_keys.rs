//! Rows are grouped by their fields, but a plan holds them as references.
//!
//! `group-by-number` groups by the reference itself where the table's keys are unique and known, since then no two rows
//! are equal. Any other key is fetched, and its group keeps the first reference.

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
                for (var, key) in keys.iter_mut().filter(|(_, key)| key.ty.kind.holds_reference()) {
                    if self.identifies_its_value(var) {
                        continue;
                    }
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

    fn identifies_its_value(&self, reference: &Var) -> bool {
        matches!(*reference.tables(), [table] if !self.symbols.table(table).key.is_empty()
            && self.is_on(Rule::GroupByNumber)
            && self.facts.holds(Question::HasUniqueKeys(table))
            && self.fire(Rule::GroupByNumber))
    }
}
