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
            // A later key is then fetched only for the rows that the first leaves in the running.
            for position in (0..limit - 1).rev().take_while(|position| steps[*position].is_scalar()).collect::<Vec<_>>()
            {
                if let Step::Let { var, value } = &steps[position]
                    && value.is_trivial()
                    && self.is_on(Rule::LateFetch)
                {
                    let known = [(var.clone(), value.clone())];
                    steps[limit - 1].exprs_mut().into_iter().for_each(|key| *key = key.substitute(&known));
                }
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
