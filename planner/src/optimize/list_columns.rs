//! `list-columns`: where every row of an expansion or a look-up has a field read, reads it from a copy of the column
//! in the index's order. The values of one list then lie side by side, instead of a cache miss apart.

use itertools::Itertools;

use super::{Optimizer, Rule};
use crate::algebra::{Expr, Op, Step, Var, map_exprs};

/// A column of fewer rows stays in a core's cache.
const FEWEST_TABLE_ROWS: f64 = 16_000.0;
/// The copy is worth its space only if a run reads this many values, and this share of it.
const FEWEST_READS: f64 = 20_000.0;
const LEAST_SHARE_READ: f64 = 0.05;

impl Optimizer<'_> {
    /// The plan runs `runs` times, and all the rows that it gives are asked for `results`.
    pub(super) fn list_columns(&mut self, steps: &mut Vec<Step>, runs: f64, results: &mut [&mut Expr]) {
        let (mut rows, mut position) = (runs, 0);
        while position < steps.len() {
            let before = rows;
            rows = self.step_estimate(&steps[position], before).rows;
            match &mut steps[position] {
                Step::Recurse(recurse) => {
                    let mut nexts = recurse.state.iter_mut().map(|state| &mut state.next).collect_vec();
                    self.list_columns(&mut recurse.step, rows, &mut nexts);
                }
                Step::Link(_) => {}
                step => {
                    let runs = if matches!(step, Step::HashJoin { .. }) { 1.0 } else { before };
                    step.subplans_mut().into_iter().for_each(|inner| self.list_columns(inner, runs, &mut []));
                }
            }
            for column in self.columns_to_list(&steps[position], rows, &steps[position + 1..], results) {
                let Op::Fetch(path) = &column.op else { continue };
                let var = self.symbols.var(&path.join("."), column.ty.clone());
                let mut replace = |expr: &Expr| expr.replace(&mut |part| (*part == column).then(|| var.expr()));
                map_exprs(&mut steps[position + 1..], &mut replace);
                results.iter_mut().for_each(|result| **result = replace(result));
                let value = Expr { op: Op::Listed(path.clone()), ..column.clone() };
                steps.insert(position + 1, Step::Let { var, value });
            }
            position += 1;
        }
    }

    fn columns_to_list(&self, step: &Step, rows: f64, later: &[Step], results: &[&mut Expr]) -> Vec<Expr> {
        let listed: Vec<&Var> = match step {
            Step::Lookup { var, keys } if keys.iter().any(|(_, key)| !key.vars().is_empty()) => vec![var],
            Step::Link(link) if link.defines_far_end && Self::is_one_list(link, link.starts_at_head) => {
                vec![link.ends().1, &link.edge]
            }
            _ => return Vec::new(),
        };
        // With one row a list, the copy is a miss as well.
        let is_short = || matches!(step, Step::Link(_)) && self.step_estimate(step, 1.0).rows < 1.5;
        if rows < FEWEST_READS || is_short() || listed.iter().any(|var| self.is_shared(var)) {
            return Vec::new();
        }
        let drops_few = |step: &&Step| match step {
            Step::Filter(test) => test.op == Op::Differ,
            _ => matches!(step, Step::Let { .. } | Step::Spread { .. } | Step::Lookup { .. }),
        };
        let count = later.iter().take_while(drops_few).count();
        let next = match later.get(count) {
            Some(step) if step.is_barrier() && !matches!(step, Step::Aggregate { .. } | Step::Sort(_)) => Vec::new(),
            Some(Step::Sort(keys)) => keys.iter().take(1).map(|key| &key.value).collect(),
            Some(step) => step.exprs(),
            None => results.iter().map(|result| &**result).collect(),
        };
        let mut columns = Vec::new();
        for expr in later[..count].iter().flat_map(Step::exprs).chain(next) {
            expr.walk(&mut |part| {
                let is_narrow = part.ty.kind.data_type().primitive_width().is_some() && !part.ty.kind.holds_reference();
                if let Some((var, ..)) = part.as_column().filter(|(var, ..)| is_narrow && listed.contains(&var)) {
                    let size = self.rows_of(&var);
                    columns
                        .extend((size >= FEWEST_TABLE_ROWS && rows >= size * LEAST_SHARE_READ).then(|| part.clone()));
                }
            });
        }
        columns.into_iter().unique().filter(|_| self.fire(Rule::ListColumns)).collect()
    }
}
