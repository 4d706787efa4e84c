//! Aggregates over rows that are on all workers.

use itertools::Itertools;
use quiver_exec::AggregateFunction::{self, Count, Max, Min, Sum, SumOfCounts, SumOfWideSums, WideSum};
use quiver_model::Kind;

use super::super::Optimizer;
use super::flow::Flow;
use crate::algebra::{Aggregate, Expr, Route, Step, Var};

type Keys = Vec<(Var, Expr)>;
type Aggregates = Vec<(Var, Aggregate)>;

impl Optimizer<'_> {
    pub(super) fn place_groups(&mut self, flow: &mut Flow, mut keys: Keys, mut aggregates: Aggregates) {
        let values = |keys: &Keys| keys.iter().map(|(_, key)| key.clone()).collect_vec();
        if flow.has_together(&values(&keys)) {
            return flow.push(Step::Aggregate { keys, aggregates });
        }
        match aggregates.iter().map(|(_, aggregate)| halves(aggregate)).collect() {
            Some(halves) => flow.push(self.first_half(&mut keys, &mut aggregates, halves)),
            None => {
                let unfiltered = aggregates.iter_mut().map(|(_, it)| it).filter(|it| it.filter.is_none());
                self.hoist(flow, keys.iter_mut().map(|(_, key)| key).chain(unfiltered.map(|it| &mut it.argument)));
            }
        }
        let route = if keys.is_empty() { Route::Gather } else { Route::By(values(&keys)) };
        let step = Step::Aggregate { keys, aggregates };
        self.send(flow, route, &step.free_vars());
        flow.push(step);
    }

    /// Gives the step that aggregates one worker's rows, and leaves the one that combines the results.
    fn first_half(
        &mut self,
        keys: &mut Keys,
        aggregates: &mut Aggregates,
        halves: Vec<[AggregateFunction; 2]>,
    ) -> Step {
        let mut like = |var: &Var, ty| self.symbols.var(&self.symbols.names[var.id as usize].clone(), ty);
        let own_keys = keys.iter_mut().map(|(var, key)| {
            let own = like(var, var.ty.clone());
            (own.clone(), std::mem::replace(key, own.expr()))
        });
        let own_keys = own_keys.collect();
        let own_aggregates = aggregates.iter_mut().zip(halves).map(|((var, aggregate), [first, second])| {
            let first = Aggregate { function: first, ..aggregate.clone() };
            let own = like(var, first.return_type());
            *aggregate = Aggregate::new(second, own.expr());
            (own, first)
        });
        Step::Aggregate { keys: own_keys, aggregates: own_aggregates.collect() }
    }
}

/// `None` where a result does not say all that the second half would need.
fn halves(aggregate: &Aggregate) -> Option<[AggregateFunction; 2]> {
    match (aggregate.function, &aggregate.argument.ty.kind) {
        (Count, _) => Some([Count, SumOfCounts]),
        (_, Kind::Any) | (Sum, Kind::Float) => None,
        (Sum, kind) if kind.is_integer() => Some([WideSum, SumOfWideSums]),
        (function @ (Sum | Min | Max), _) => Some([function; 2]),
        _ => None,
    }
}
