//! Part of `factorize`: several `LEFT MATCH`es that only aggregates read are not multiplied with each other.
//!
//! If no aggregate can tell how often a value occurs, each match is aggregated by itself for each row, and the
//! grouping combines those results.

use itertools::Itertools;
use quiver_exec::AggregateFunction::{Collect, Max, Min};
use quiver_model::{Kind, Result};

use super::{Optimizer, Rule};
use crate::algebra::{Aggregate, Op, Step, Vars, free_vars};

impl Optimizer<'_> {
    pub(super) fn separate_optionals(&mut self, steps: &mut Vec<Step>) -> Result<()> {
        for end in (0..steps.len()).rev() {
            let first = steps[..end].iter().rposition(|step| step.is_barrier() || step.is_volatile());
            let run = first.map_or(0, |last| last + 1)..end;
            let apart = run.filter(|position| can_stand_apart(&steps[*position..=end])).collect_vec();
            if apart.len() < 2 || steps[end].is_volatile() || !self.fire(Rule::Factorize) {
                continue;
            }
            let mut after = Vec::new();
            for position in apart {
                let (optional, mut inner) = (steps[position].clone(), Vec::new());
                let own: Vars = optional.own_vars().iter().map(|var| var.id).collect();
                let Step::Aggregate { aggregates, .. } = &mut steps[end] else { continue };
                for (var, aggregate) in aggregates.iter_mut().filter(|(_, it)| it.argument.uses_any(&own)) {
                    let part = self.symbols.var("part", aggregate.return_type());
                    inner.push((part.clone(), aggregate.clone()));
                    aggregate.argument = part.expr();
                    if let Collect { .. } = aggregate.function {
                        let parts = self.symbols.var("parts", aggregate.return_type());
                        let value = self.symbols.call("joined_items", [parts.expr()])?.cast(&var.ty);
                        after.push(Step::Let { var: std::mem::replace(var, parts), value });
                    }
                }
                steps[position] = Step::Apply(vec![optional, Step::Aggregate { keys: Vec::new(), aggregates: inner }]);
            }
            steps.splice(end + 1..end + 1, after);
        }
        Ok(())
    }
}

/// Whether `steps` begin with an optional match that only the aggregates at their end read, each with nothing else.
fn can_stand_apart(steps: &[Step]) -> bool {
    let [Step::Optional { results, .. }, between @ .., Step::Aggregate { keys, aggregates }] = steps else {
        return false;
    };
    let own: Vars = results.iter().map(|(var, _)| var.id).collect();
    let has_parts = |Aggregate { function, argument, .. }: &Aggregate| {
        let is_known = match function {
            Collect { as_array } => *as_array,
            Min | Max => argument.ty.kind != Kind::Any,
            _ => false,
        };
        // It is worked out before any later filter, so it must be one that cannot fail.
        let is_plain = !argument.any(&|part| !matches!(part.op, Op::Var(_) | Op::Fetch(_)));
        is_known && is_plain && argument.vars().is_subset(&own) && !argument.ty.kind.holds_reference()
    };
    let mut readers = aggregates.iter().map(|(_, it)| it).filter(|it| it.argument.uses_any(&own)).peekable();
    aggregates.iter().all(|(_, it)| it.ignores_repeats && it.filter.is_none())
        && own.is_disjoint(&free_vars(between))
        && !keys.iter().any(|(_, key)| key.uses_any(&own))
        && readers.peek().is_some()
        && readers.all(has_parts)
}
