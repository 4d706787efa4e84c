//! `reverse-recursion`: runs a closure backwards, from the ends that the query asks about.
//!
//! A recursion's rows are its start rows, and those that one or more steps lead to. If a step only joins on the columns
//! that it then replaces, the chains of steps can be found from their last step, and joined to the start rows afterwards.
//! Other columns must not care about the direction: they stay the same, count the steps, or add something up.

use itertools::Itertools;
use quiver_model::{Kind, Result, key};

use super::Optimizer;
use super::aim_recursion::Surroundings;
use crate::algebra::{Expr, Pace, Recurse, State, Step, Vars};

/// What a step does to one column.
enum Change {
    Nothing,
    /// It is compared with this value of the step, and replaced.
    Moves(Expr),
    Counts,
    Adds(Expr),
}

impl Optimizer<'_> {
    /// Steps that give all the rows of the recursion that can pass the tests and joins around it.
    pub(super) fn reversed(&mut self, around: &Surroundings) -> Result<Option<Vec<Step>>> {
        let recurse = &around.recurse;
        let Some((edges, changes)) = take_apart(recurse) else { return Ok(None) };
        let (mut last_steps, in_last) = self.symbols.copy(&edges);
        let columns = || recurse.state.iter().zip(&changes);
        let moving = columns().filter(|(_, change)| matches!(change, Change::Moves(_)));
        let ends = moving.map(|(state, _)| (state.var.clone(), state.next.substitute(&in_last))).collect_vec();
        let restriction = self.restriction(around, &ends)?;
        if restriction.is_empty() {
            return Ok(None);
        }
        let firsts = recurse.state.iter().map(|state| (state.var.clone(), state.first.clone())).collect_vec();
        last_steps.extend(restriction);
        last_steps.extend(recurse.onward.iter().map(|test| Step::Filter(test.substitute(&firsts))));

        let (anchor, in_anchor) = self.symbols.copy(&around.anchor);
        let mut backward = Recurse { state: Vec::new(), step: edges, ..recurse.clone() };
        let (mut joined, mut values) = (vec![Step::Apply(anchor)], Vec::new());
        for (State { var, first, next }, change) in columns() {
            let name = self.symbols.names[var.id as usize].clone();
            let (own, start) = (self.symbols.var(&name, var.ty.clone()), first.substitute(&in_anchor));
            let renamed = [(var.clone(), own.expr())];
            let mut carry = |first: Expr, next: Expr| {
                backward.state.push(State { var: own.clone(), first: first.cast(&own.ty), next });
            };
            values.push(match change {
                Change::Nothing => start,
                Change::Moves(source) => {
                    carry(next.substitute(&in_last), own.expr());
                    let at = self.symbols.var("at", source.ty.clone());
                    backward
                        .step
                        .push(Step::Filter(self.symbols.call("=", [at.expr(), next.without_casts().clone()])?));
                    joined.push(Step::Filter(self.symbols.call("=", [at.expr(), start.without_casts().clone()])?));
                    backward.state.push(State { var: at, first: source.substitute(&in_last), next: source.clone() });
                    own.expr()
                }
                Change::Counts => {
                    carry(next.substitute(&firsts), next.substitute(&renamed));
                    backward.onward.iter_mut().for_each(|test| *test = test.substitute(&renamed));
                    own.expr()
                }
                Change::Adds(added) => {
                    carry(added.substitute(&in_last), next.substitute(&renamed));
                    self.symbols.call("+", [start, own.expr()])?.cast(&var.ty)
                }
            });
        }
        let stepped = [last_steps, vec![Step::Recurse(Box::new(backward))], joined].concat();
        let (vars, firsts): (Vec<_>, Vec<_>) = firsts.into_iter().unzip();
        let branches = vec![(around.anchor.clone(), firsts), (stepped, values)];
        if recurse.pace == Pace::Free {
            return Ok(Some(vec![Step::Union { branches, vars }]));
        }
        let repeated = vars.iter().map(|var| self.symbols.var("", var.ty.clone())).collect_vec();
        let keys = vars.into_iter().zip(repeated.iter().map(|var| var.expr())).collect();
        Ok(Some(vec![Step::Union { branches, vars: repeated }, Step::Aggregate { keys, aggregates: Vec::new() }]))
    }
}

/// The step without its joins to the state, and what it does to each column. `None` if it cannot run backwards.
fn take_apart(recurse: &Recurse) -> Option<(Vec<Step>, Vec<Change>)> {
    let own: Vars = recurse.state.iter().map(|state| state.var.id).collect();
    let (edges, joins): (Vec<Step>, Vec<Step>) =
        recurse.step.iter().cloned().partition(|step| step.free_vars().is_disjoint(&own));
    let mut sources = Vec::new();
    for join in &joins {
        let Step::Filter(test) = join else { return None };
        let sides = test.as_call("=")?;
        let (column, source) = if sides[0].uses_any(&own) { (&sides[0], &sides[1]) } else { (&sides[1], &sides[0]) };
        sources.push((column.as_var().filter(|_| !source.uses_any(&own))?, source));
    }
    let change = |state: &State| {
        let is_tested = recurse.onward.iter().any(|test| test.vars().contains(&state.var.id));
        if state.counts_levels() {
            return sources.iter().all(|(var, _)| *var != state.var).then_some(Change::Counts);
        }
        let change = match sources.iter().filter(|(var, _)| *var == state.var).at_most_one().ok()? {
            Some((_, source)) if !state.next.uses_any(&own) && key::is_own_key(&state.var.ty.kind) => {
                Change::Moves((*source).clone())
            }
            Some(_) => return None,
            None if state.is_stable() => Change::Nothing,
            None => {
                let sides = state.next.without_casts().as_call("+").filter(|_| state.var.ty.kind == Kind::BigInt)?;
                let added = &sides[1 - sides.iter().position(|side| *side == state.var.expr())?];
                (!added.uses_any(&own) && added.ty.kind.is_integer()).then(|| Change::Adds(added.clone()))?
            }
        };
        (!is_tested).then_some(change)
    };
    let changes: Vec<Change> = recurse.state.iter().map(change).collect::<Option<_>>()?;
    // Backwards it may meet a cycle that no start row leads to.
    let is_bounded = |state: &State| {
        state.counts_levels() && recurse.onward.iter().any(|test| state.is_bounded_by(test) && test.vars().len() == 1)
    };
    let is_finite = recurse.state.iter().any(is_bounded)
        || (recurse.pace != Pace::Free && changes.iter().all(|it| matches!(it, Change::Nothing | Change::Moves(_))));
    let is_plain = !edges.iter().any(Step::is_barrier) && !Step::Recurse(Box::new(recurse.clone())).is_volatile();
    (is_finite && is_plain).then_some((edges, changes))
}
