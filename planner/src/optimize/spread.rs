//! `spread`: uses every core from the first step that has much to do. A small query stays on one, with no thread hops.

use quiver_exec::BATCH_ROWS;

use super::{Optimizer, Rule};
use crate::algebra::{Route, Step};

/// Less work than this is done sooner than it is handed over.
const LEAST_SHARED_WORK: f64 = 15_000.0;
/// More pieces than cores, so that a piece with a hub in it does not hold up the end.
const PIECES_PER_CORE: f64 = 16.0;

impl Optimizer<'_> {
    /// So many `workers` share the rows of `steps`.
    pub(super) fn spread(&self, steps: &mut Vec<Step>, workers: usize) {
        // Of two that follow each other, the first would only hand its rows from thread to thread.
        let is_placed = steps.iter().any(|step| matches!(step, Step::Spread { .. }));
        let (mut rows, mut is_spread, mut is_sorted) = (1.0, is_placed, false);
        for mut step in std::mem::take(steps) {
            let estimate = self.step_estimate(&step, rows);
            if let Step::Receive(fragment) = &mut step {
                self.spread(&mut fragment.steps, if fragment.is_everywhere { self.facts.team.members } else { 1 });
            } else if matches!(step, Step::Union { .. } | Step::HashJoin { .. }) {
                step.subplans_mut().into_iter().for_each(|inner| self.spread(inner, workers));
            }
            // Only a loop can share the work that one row leads to.
            let can_share = rows > 1.5 || matches!(step, Step::Recurse(_));
            let keeps_order = is_sorted || matches!(step, Step::Limit { .. });
            if !is_spread && !keeps_order && can_share && estimate.work > LEAST_SHARED_WORK && self.fire(Rule::Spread) {
                let rows_per_piece = (rows / ((self.facts.team.cores * workers) as f64 * PIECES_PER_CORE)) as usize;
                steps.push(Step::Spread { rows_per_piece: rows_per_piece.clamp(1, BATCH_ROWS) });
                is_spread = true;
            }
            match &step {
                Step::Sort(_) => (is_spread, is_sorted) = (false, true),
                Step::Receive(fragment) => is_sorted = matches!(fragment.route, Route::Merge(_)),
                Step::Limit { .. } | Step::Window(_) => is_spread = false,
                Step::Aggregate { keys, .. } => (is_spread, is_sorted) = (is_spread && !keys.is_empty(), false),
                _ => {}
            }
            rows = estimate.rows;
            steps.push(step);
        }
    }
}
