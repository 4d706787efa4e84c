//! `late-fetch`: computes the columns that a sort does not need after its limit, for the few rows that are left.

use super::{Optimizer, Rule};
use crate::algebra::Step;

impl Optimizer<'_> {
    pub(super) fn fetch_late(&self, steps: &mut [Step]) {
        steps.iter_mut().flat_map(Step::subplans_mut).for_each(|inner| self.fetch_late(inner));
        for limit in 1..steps.len() {
            if !matches!(steps[limit - 1..], [Step::Sort(_), Step::Limit { .. }, ..]) {
                continue;
            }
            let (mut needed, mut end) = (steps[limit - 1].free_vars(), limit);
            for position in (0..limit - 1).rev() {
                let step = &steps[position];
                if !step.is_scalar() {
                    break;
                }
                if needed.is_disjoint(&step.defined_vars()) && self.fire(Rule::LateFetch) {
                    steps[position..=end].rotate_left(1);
                    end -= 1;
                } else {
                    needed.extend(step.free_vars());
                }
            }
        }
    }
}
