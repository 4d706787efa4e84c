//! Cuts a plan into fragments for a cluster.
//!
//! Any worker can read any row, column or list, if need be by asking its owner. So a plan is right wherever its rows
//! are, as long as each is in one place, and those that a step must see together are brought together first.

mod flow;
mod groups;
mod loops;
mod tables;

use flow::{Flow, Whereabouts};
use quiver_model::Value;
pub use tables::kept;

use super::Optimizer;
use super::estimate::whole;
use crate::algebra::{Expr, Relation, Route, SortKey, Step, Vars};

/// Less work than this is done sooner on one worker.
const LEAST_DISTRIBUTED_WORK: f64 = 1e6;
/// What it costs to send a row, in rows touched.
const SENDING_WORK: f64 = 8.0;
const MOST_BROADCAST_ROWS: f64 = 100_000.0;

impl Optimizer<'_> {
    pub(super) fn distribute(&mut self, relation: &mut Relation) {
        if self.facts.team.members == 1 {
            return;
        }
        self.place_temporaries();
        let mut flow = self.flow(std::mem::take(&mut relation.steps), &relation.value.vars());
        if flow.is_everywhere() {
            relation.value = self.symbols.hold("result", relation.value.clone(), &mut flow.steps).expr();
            self.send(&mut flow, Route::Gather, &relation.value.vars());
        }
        relation.steps = flow.steps;
    }

    fn flow(&mut self, steps: Vec<Step>, read_after: &Vars) -> Flow {
        let (mut estimates, mut rows) = (Vec::new(), 1.0);
        for step in &steps {
            estimates.push(self.step_estimate(step, rows));
            rows = estimates[estimates.len() - 1].rows;
        }
        // For each step, from the last: what later ones read, and the work from it on.
        let (mut later, mut read, mut work) = (Vec::new(), read_after.clone(), 0.0);
        for (step, estimate) in steps.iter().zip(&estimates).rev() {
            work += estimate.work;
            later.push((read.clone(), work));
            read.extend(step.free_vars());
        }
        let mut flow = Flow::default();
        for (position, (read_after, work)) in later.into_iter().rev().enumerate() {
            self.place_step(&mut flow, steps[position].clone(), steps.get(position + 1), &read_after, work);
            flow.rows = estimates[position].rows;
        }
        flow
    }

    fn place_step(&mut self, flow: &mut Flow, step: Step, next: Option<&Step>, read_after: &Vars, work: f64) {
        match step {
            Step::Scan(var) if flow.place == Whereabouts::Anywhere && (self.is_shared(&var) || self.is_much(work)) => {
                flow.place = Whereabouts::apart_by(&[var.expr()]);
                flow.steps.push(Step::OwnScan(var));
            }
            Step::Union { .. } => self.place_union(flow, step),
            Step::HashJoin { .. } => self.place_join(flow, step, read_after),
            Step::Recurse(recurse) => self.place_loop(flow, *recurse, read_after, work),
            Step::Aggregate { keys, aggregates } if flow.is_everywhere() => self.place_groups(flow, keys, aggregates),
            Step::Window(_) if flow.is_everywhere() => self.place_window(flow, step, read_after),
            Step::Sort(keys) if flow.is_everywhere() => self.place_sort(flow, keys, next, read_after),
            Step::Limit { .. } if flow.is_everywhere() => {
                flow.steps.extend(own_limit(&step));
                self.send(flow, Route::Gather, read_after);
                flow.push(step);
            }
            step => {
                let leads_to_more = !step.is_barrier() && !matches!(step, Step::Let { .. } | Step::Filter(_));
                if leads_to_more && self.pays_to_deal_out(flow, work) {
                    self.send(flow, Route::InTurn, &(read_after | &step.free_vars()));
                }
                flow.push(step);
            }
        }
    }

    fn is_much(&self, work: f64) -> bool {
        self.facts.team.is_eager() || work > LEAST_DISTRIBUTED_WORK
    }

    fn pays_to_deal_out(&self, flow: &Flow, work: f64) -> bool {
        let is_free = matches!(flow.place, Whereabouts::Anywhere | Whereabouts::Lead { is_sorted: false });
        is_free && flow.rows > 1.5 && self.is_much(work - flow.rows * SENDING_WORK)
    }

    fn place_union(&mut self, flow: &mut Flow, step: Step) {
        let Step::Union { branches, vars } = step else { return };
        let read = |values: &[Expr]| values.iter().flat_map(Expr::vars).collect::<Vars>();
        let mut flows: Vec<_> =
            branches.into_iter().map(|(steps, values)| (self.flow(steps, &read(&values)), values)).collect();
        let is_everywhere = flows.iter().any(|(branch, _)| branch.is_everywhere());
        for (branch, values) in flows.iter_mut().filter(|(branch, _)| is_everywhere && !branch.is_everywhere()) {
            self.send(branch, Route::InTurn, &read(values));
        }
        let is_sorted = flows.iter().any(|(branch, _)| branch.is_sorted());
        flow.steps
            .push(Step::Union { branches: flows.into_iter().map(|(it, values)| (it.steps, values)).collect(), vars });
        flow.place = if is_everywhere { Whereabouts::apart_by(&[]) } else { Whereabouts::Lead { is_sorted } };
    }

    fn place_join(&mut self, flow: &mut Flow, step: Step, read_after: &Vars) {
        let Step::HashJoin { steps, keys, builds_input } = step else { return };
        let (own_keys, other_keys): (Vec<_>, Vec<_>) = keys.iter().cloned().unzip();
        let read = &keys.iter().flat_map(|(own, other)| &own.vars() | &other.vars()).collect::<Vars>() | read_after;
        let mut other = self.flow(steps, &read);
        let is_volatile = keys.iter().any(|(own, other)| own.is_volatile() || other.is_volatile());
        if flow.is_sorted() || is_volatile {
            for side in [&mut *flow, &mut other].into_iter().filter(|side| side.is_everywhere()) {
                self.send(side, Route::Gather, &read);
            }
        } else if flow.is_everywhere() || other.is_everywhere() {
            let (built, probed) = if builds_input { (&mut *flow, &mut other) } else { (&mut other, &mut *flow) };
            if probed.is_everywhere() && built.rows <= MOST_BROADCAST_ROWS.min(probed.rows / 2.0) {
                self.send(built, Route::Broadcast, &read);
                built.place = probed.place.clone();
            } else {
                self.send(flow, Route::By(own_keys), &read);
                self.send(&mut other, Route::By(other_keys), &read);
            }
        }
        flow.push(Step::HashJoin { steps: other.steps, keys, builds_input });
    }

    fn place_window(&mut self, flow: &mut Flow, mut step: Step, read_after: &Vars) {
        let Step::Window(window) = &mut step else { return };
        if !flow.has_together(&window.partition) {
            self.hoist(flow, &mut window.partition);
            let route = if window.partition.is_empty() { Route::Gather } else { Route::By(window.partition.clone()) };
            self.send(flow, route, &(read_after | &step.free_vars()));
        }
        flow.push(step);
    }

    /// Each worker sorts its own rows, and the lead merges them.
    fn place_sort(&mut self, flow: &mut Flow, mut keys: Vec<SortKey>, next: Option<&Step>, read_after: &Vars) {
        self.hoist(flow, keys.iter_mut().map(|key| &mut key.value).filter(|key| key.is_volatile()));
        flow.steps.push(Step::Sort(keys.clone()));
        flow.steps.extend(next.and_then(own_limit));
        self.hoist(flow, keys.iter_mut().map(|key| &mut key.value));
        let read = &keys.iter().flat_map(|key| key.value.vars()).collect::<Vars>() | read_after;
        self.send(flow, Route::Merge(keys), &read);
    }
}

/// A limit on one worker's rows that leaves all which `step` could keep, if that is a limit.
fn own_limit(step: &Step) -> Option<Step> {
    let Step::Limit { count: Some(count), offset } = step else { return None };
    let count = match offset {
        None => Some(count.clone()).filter(|count| !count.is_volatile())?,
        Some(offset) => {
            let small = |number: &Expr| whole(number).filter(|number| (0.0..1e15).contains(number));
            Expr::literal(Value::BigInt((small(count)? + small(offset)?) as i64))
        }
    };
    Some(Step::Limit { count: Some(count), offset: None })
}
