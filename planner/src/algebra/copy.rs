//! A copy of some steps that can stand beside them in one plan, as it defines variables of its own.

use std::collections::BTreeMap;

use super::{Expr, Link, Step, Symbols, Var, rename};

impl Symbols {
    /// Also gives each variable that the steps define, with what stands for it in the copy.
    pub fn copy(&mut self, steps: &[Step]) -> (Vec<Step>, Vec<(Var, Expr)>) {
        let (mut copy, mut renewed) = (steps.to_vec(), BTreeMap::new());
        for_each_definition(&mut copy, &mut |var| {
            let fresh = || (var.clone(), self.var(&self.names[var.id as usize].clone(), var.ty.clone()));
            *var = renewed.entry(var.id).or_insert_with(fresh).1.clone();
        });
        renewed.values().for_each(|(old, new)| rename(&mut copy, old, new));
        (copy, renewed.into_values().map(|(old, new)| (old, new.expr())).collect())
    }
}

/// It leaves out the far end that a link defines, which [`rename`] treats as read.
fn for_each_definition(steps: &mut [Step], visit: &mut dyn FnMut(&mut Var)) {
    fn of_link(link: &mut Link) -> impl Iterator<Item = &mut Var> {
        let outputs =
            link.path.iter_mut().flat_map(|it| [&mut it.hops, &mut it.total_cost, &mut it.vertices, &mut it.edges]);
        outputs.flatten().chain([&mut link.edge])
    }
    for step in steps {
        let own: Vec<&mut Var> = match step {
            Step::Scan(var) | Step::Lookup { var, .. } | Step::Let { var, .. } | Step::Exists { found: var, .. } => {
                vec![var]
            }
            Step::OwnScan(var) => vec![var],
            Step::Receive(fragment) => fragment.vars.iter_mut().collect(),
            Step::Unnest { item, position, .. } => [item].into_iter().chain(position).collect(),
            Step::Optional { results, .. } => results.iter_mut().map(|(var, _)| var).collect(),
            Step::Union { vars, .. } => vars.iter_mut().collect(),
            Step::Aggregate { keys, aggregates } => {
                keys.iter_mut().map(|(var, _)| var).chain(aggregates.iter_mut().map(|(var, _)| var)).collect()
            }
            Step::Window(window) => window.calls.iter_mut().map(|(var, _)| var).collect(),
            Step::Link(link) => of_link(link).collect(),
            Step::Intersect(links) => links.iter_mut().flat_map(of_link).collect(),
            Step::Expand(expand) => {
                let states = expand.state.iter_mut().map(|(_, next)| next);
                expand.vertex.iter_mut().chain([&mut expand.edge]).chain(states).collect()
            }
            Step::Recurse(recurse) => recurse.state.iter_mut().map(|state| &mut state.var).collect(),
            Step::Filter(_) | Step::Apply(_) | Step::HashJoin { .. } => Vec::new(),
            Step::Sort(_) | Step::Limit { .. } | Step::Spread { .. } => Vec::new(),
        };
        own.into_iter().for_each(&mut *visit);
        step.subplans_mut().into_iter().for_each(|inner| for_each_definition(inner, visit));
    }
}
