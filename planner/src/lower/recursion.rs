//! From a recursion to one of the loops.

use std::sync::Arc;

use quiver_exec::{self as exec, Pipeline, Project};
use quiver_model::{Error, Result};

use super::Lowerer;
use super::layout::Layout;
use crate::algebra::{Expr, Pace, Recurse, Step, Var, Vars, free_vars};

/// How many steps a split recursion that comes first takes for its own stage, or else 0. A grouping by all that it is
/// split by has no group in two slices, so each slice is grouped by itself, in one core's cache.
pub(super) fn steps_in_slices(steps: &[Step], layout: &Layout) -> usize {
    let Some(Step::Recurse(recurse)) = steps.first().filter(|_| !layout.is_in_subplan()) else { return 0 };
    let between = steps[1..].iter().take_while(|step| matches!(step, Step::Filter(_) | Step::Let { .. })).count();
    let (Some(Step::Aggregate { keys, .. }), split) = (steps.get(1 + between), recurse.split_state()) else { return 0 };
    let is_key = |var: &Var| keys.iter().any(|(_, key)| *key == var.expr());
    if !split.is_empty() && split.iter().all(|state| is_key(&state.var)) { between + 2 } else { 0 }
}

impl Lowerer<'_> {
    /// `then` are the steps that each slice takes by itself, and `live` is what is read after those.
    pub(super) async fn recurse(
        &self,
        recurse: &Recurse,
        then: &[Step],
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let (firsts, nexts): (Vec<_>, Vec<_>) =
            recurse.state.iter().map(|state| (state.first.clone(), state.next.clone())).unzip();
        let mut read = &(live | &free_vars(&recurse.step)) | &free_vars(then);
        let own = nexts.iter().chain(&recurse.onward).chain(recurse.across.iter().flatten());
        own.for_each(|expr| expr.add_vars_to(&mut read));
        let values = self.exprs(&firsts, layout).await?;
        stages.push(Project { carry: layout.carry(&read), values });
        let columns: Vec<Expr> = layout.columns().iter().map(Var::expr).chain(nexts).collect();
        layout.add(recurse.state.iter().map(|state| &state.var));

        let step = self.steps_giving(&recurse.step, layout.clone(), &columns).await?;
        let onward = self.exprs(&recurse.onward, layout).await?;
        let keys = recurse.state.iter().map(|state| layout.read(state.var.id)).collect::<Result<Vec<_>>>()?;
        let distinct = match recurse.pace {
            Pace::Free | Pace::Rounds { .. } => None,
            Pace::Distinct { .. } => Some(keys.clone()),
            Pace::BreadthFirst { .. } => Some(keys[..keys.len() - 1].to_vec()),
        };
        if let Some(across) = &recurse.across {
            let (member, route) = (self.member()?, self.route(across, layout).await?);
            // Copies of one loop, as for grouping sets, have the same variables, so it is known by its place.
            let is_this = |step: &&Step| matches!(step, Step::Recurse(other) if std::ptr::eq(&**other, recurse));
            let number = self.program.all_steps().iter().position(is_this);
            let number = number.ok_or_else(|| Error::internal("a partitioned loop is not in its program"))?;
            let (mailbox, wire) = Arc::clone(&member.back_edges).connect(number as u32);
            stages.push(exec::PartitionedLoop {
                step,
                onward,
                distinct,
                route,
                team: member.team.clone(),
                mailbox,
                wire,
            });
            return Ok(());
        }
        let (then, split_by) = (self.steps(then, layout, live).await?, recurse.split_state().len());
        match recurse.pace {
            Pace::Free | Pace::Distinct { .. } => {
                stages.push(exec::FixedPoint { step, onward, distinct, stable_keys: split_by, then });
            }
            _ => stages.push(exec::Rounds { step, onward, distinct, stable_keys: keys[..split_by].to_vec(), then }),
        }
        Ok(())
    }
}
