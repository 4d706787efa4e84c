//! Where a loop runs: on each worker by itself, across all of them, or on the lead.

use itertools::Itertools;

use super::super::Optimizer;
use super::flow::{Flow, Whereabouts};
use crate::algebra::{Expr, Pace, Recurse, Route, Step, Vars, defined_vars, for_each_step};

impl Optimizer<'_> {
    pub(super) fn place_loop(&mut self, flow: &mut Flow, mut recurse: Recurse, read_after: &Vars, work: f64) {
        let deals_out = self.pays_to_deal_out(flow, work);
        if recurse.pace == Pace::Free {
            recurse.across = self.next_owner(&recurse).filter(|_| !flow.is_sorted());
            let route = (deals_out || recurse.across.is_some() && !flow.is_everywhere()).then_some(Route::InTurn);
            return self.start_loop(flow, route, recurse, read_after);
        }
        let route = if !recurse.split_state().is_empty() {
            let stable = |recurse: &Recurse| recurse.split_state().iter().map(|it| it.first.clone()).collect_vec();
            let moves = deals_out || flow.is_everywhere() && !flow.has_together(&stable(&recurse));
            self.hoist(flow, recurse.state.iter_mut().filter(|_| moves).map(|state| &mut state.first));
            moves.then(|| Route::By(stable(&recurse)))
        } else if let Some(keys) = self.next_owner(&recurse)
            && matches!(recurse.pace, Pace::Distinct { .. })
            && !flow.is_sorted()
        {
            // Equal states must meet, so only the state may choose the worker.
            let state = recurse.state.iter().map(|state| state.var.expr()).collect_vec();
            let own: Vars = state.iter().flat_map(Expr::vars).collect();
            recurse.across = Some(if keys.iter().all(|key| key.vars().is_subset(&own)) { keys } else { state });
            (!flow.is_everywhere()).then_some(Route::InTurn)
        } else {
            flow.is_everywhere().then_some(Route::Gather)
        };
        self.start_loop(flow, route, recurse, read_after);
    }

    fn start_loop(&mut self, flow: &mut Flow, route: Option<Route>, recurse: Recurse, read_after: &Vars) {
        let (crosses, step) = (recurse.across.is_some(), Step::Recurse(Box::new(recurse)));
        if let Some(route) = route {
            self.send(flow, route, &(read_after | &step.free_vars()));
        }
        flow.push(step);
        if crosses {
            flow.place = Whereabouts::apart_by(&[]);
        }
    }

    /// The vertex or key by which a step first reads a shared table. Its owner can take that step without asking.
    fn next_owner(&self, recurse: &Recurse) -> Option<Vec<Expr>> {
        let (inner, mut found) = (defined_vars(&recurse.step), Vec::new());
        for_each_step(&recurse.step, &mut |step| match step {
            Step::Lookup { var, keys } if self.is_shared(var) => {
                found.push(keys.iter().map(|(_, key)| key.clone()).collect_vec());
            }
            Step::Expand(expand) if self.is_shared(&expand.edge) => found.push(vec![expand.from.clone()]),
            Step::Link(link) if self.is_shared(&link.edge) => found.push(vec![link.ends().0.expr()]),
            _ => {}
        });
        // Anything more might fail on a row that the step would have dropped first.
        let is_at_hand = |key: &Expr| key.without_casts().is_trivial() && !key.uses_any(&inner);
        found.into_iter().find(|keys| keys.iter().all(is_at_hand) && keys.iter().any(|key| !key.vars().is_empty()))
    }
}
