//! Rewrites for a grouping of many rows, once the steps before it are in order.
//!
//! `group-by-number` groups by the first row that has the same string in a field, and fetches the string afterwards.
//! `split-groups` groups a few of a plan's first rows at a time, if no group has rows from two of them. Its table then
//! stays in the cache.

use quiver_exec::BATCH_ROWS;
use quiver_model::Kind;

use super::{Optimizer, Rule};
use crate::algebra::{Expr, Op, Step, Var, Vars, free_vars, visible_vars};

const FEWEST_ROWS: f64 = 20_000.0;
const MOST_NUMBERED_STRINGS: f64 = 200_000.0;
/// The table of so many groups stays in a core's cache.
const CACHED_GROUPS: f64 = 30_000.0;

impl Optimizer<'_> {
    pub(super) fn number_string_keys(&mut self, steps: &mut Vec<Step>, runs: f64) {
        let (mut rows, mut columns) = (runs, Vec::new());
        for mut step in std::mem::take(steps) {
            if !matches!(step, Step::Recurse(_) | Step::Link(_)) {
                let runs = if matches!(step, Step::HashJoin { .. }) { 1.0 } else { rows };
                step.subplans_mut().into_iter().for_each(|inner| self.number_string_keys(inner, runs));
            }
            let (mut after, given) = (Vec::new(), self.step_estimate(&step, rows).rows);
            if let Step::Aggregate { keys, .. } = &mut step {
                after.extend(keys.iter_mut().filter_map(|(var, key)| self.number_key(var, key, &columns, rows)));
            }
            if step.is_barrier() {
                columns.clear();
            }
            for step in [step].into_iter().chain(after) {
                if let Step::Let { var, value } = &step
                    && value.as_column().is_some()
                {
                    columns.push((var.clone(), value.clone()));
                }
                steps.push(step);
            }
            rows = given;
        }
    }

    /// Gives the step that fetches the string of a key that it has replaced.
    fn number_key(&mut self, var: &mut Var, key: &mut Expr, columns: &[(Var, Expr)], rows: f64) -> Option<Step> {
        let column = key.substitute(columns);
        let (row, table, path) = column.as_column().filter(|_| column.ty.kind == Kind::String)?;
        let pays = rows >= FEWEST_ROWS.max(self.table_rows(table) / 4.0)
            && !row.ty.nullable
            && !row.ty.missable
            && self.is_stored(&row)
            && !self.is_shared(&row)
            && self.distinct_values(table, path) <= MOST_NUMBERED_STRINGS;
        (pays && self.fire(Rule::GroupByNumber)).then_some(())?;
        let first = self.symbols.var("first", row.ty.clone());
        *key = Expr::new(Op::Alike(path.clone()), vec![row.expr()], row.ty.clone());
        Some(Step::Let { value: column.substitute(&[(row, first.expr())]), var: std::mem::replace(var, first) })
    }

    pub(super) fn split_groups(&self, steps: &mut Vec<Step>) -> Option<()> {
        let end = steps.iter().position(|step| step.is_barrier() || step.is_volatile())?;
        let Step::Aggregate { keys, aggregates } = &steps[end] else { return None };
        let (mut unique, mut cut) = (Vars::new(), None);
        for (position, step) in steps[..end].iter().enumerate() {
            let Some(after) = self.unique_after(step, unique) else { break };
            let is_key = |id: &u32| keys.iter().any(|(_, key)| key.op == Op::Var(*id));
            if !after.is_empty() && after.iter().all(is_key) && after.len() < keys.len() {
                cut = Some((position + 1, after.clone()));
            }
            unique = after;
        }
        let (cut, unique) = cut?;
        let (first_rows, groups) = (self.estimate(&steps[..cut]).rows, self.estimate(&steps[..=end]).rows);
        let is_correlated = !steps[cut..end].iter().any(|step| matches!(step, Step::HashJoin { .. }))
            && visible_vars(&steps[..cut]).iter().any(|var| free_vars(&steps[cut..end]).contains(&var.id));
        let pays = first_rows >= 16.0 && groups >= (8.0 * CACHED_GROUPS).max(4.0 * first_rows);
        (pays && is_correlated && !steps[end].is_volatile() && self.fire(Rule::SplitGroups)).then_some(())?;

        let (outer, keys): (Vec<_>, Vec<_>) =
            keys.iter().cloned().partition(|(_, key)| matches!(key.op, Op::Var(id) if unique.contains(&id)));
        (!keys.is_empty()).then_some(())?;
        let inner = [&steps[cut..end], &[Step::Aggregate { keys, aggregates: aggregates.clone() }]].concat();
        let rows_per_piece = ((CACHED_GROUPS * first_rows / groups) as usize).clamp(1, BATCH_ROWS);
        let lets = outer.into_iter().map(|(var, value)| Step::Let { var, value });
        steps.splice(
            cut..=end,
            [Step::Spread { rows_per_piece }, Step::Apply(inner)].into_iter().chain(lets).collect::<Vec<_>>(),
        );
        Some(())
    }
}
