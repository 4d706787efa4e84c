//! Moves the steps of an `Apply` into the plan around it, so that they can be ordered with their neighbours.
//!
//! A step that treats each row by itself gives the same rows inside a subplan as after it. And a subplan that comes
//! first runs on exactly the row that its plan starts from, so all of it can move.

use crate::algebra::Step;

pub(super) fn flatten(steps: &mut Vec<Step>) {
    flatten_from(steps, true);
}

/// `starts_alone` is false for steps that start from many rows at once, as those of a loop do.
fn flatten_from(steps: &mut Vec<Step>, starts_alone: bool) {
    for mut step in std::mem::take(steps) {
        let inner_starts_alone = !matches!(step, Step::Recurse(_) | Step::Link(_));
        step.subplans_mut().into_iter().for_each(|inner| flatten_from(inner, inner_starts_alone));
        let Step::Apply(mut inner) = step else {
            steps.push(step);
            continue;
        };
        let barrier = inner.iter().rposition(Step::is_barrier).filter(|_| !(starts_alone && steps.is_empty()));
        let tail = inner.split_off(barrier.map_or(0, |last| last + 1));
        if !inner.is_empty() {
            steps.push(Step::Apply(inner));
        }
        steps.extend(tail);
    }
}
