//! Starts a recursion from just the rows that the query goes on to use. Each rewrite is taken if it costs less.
//!
//! `join-recursion` keeps only the start rows that have a partner in a later join on a column that no step changes.
//! `merge-recursion` does that join before the loop instead, and carries the partner's columns in place of the joined
//! one: two closures that meet in a column become one chain. `reverse-recursion` is for the columns that steps do change.

use itertools::Itertools;
use quiver_model::{Result, key};

use super::flatten::flatten;
use super::region::Start;
use super::{Optimizer, Rule};
use crate::algebra::{Expr, Pace, Recurse, Step, Var, Vars, defined_vars, for_each_step, free_vars, visible_vars};

/// A recursion, among the steps that can be ordered freely with it.
pub(super) struct Surroundings {
    pub anchor: Vec<Step>,
    pub recurse: Recurse,
    /// The steps that would give the same rows without it.
    partners: Vec<Step>,
    /// The others.
    readers: Vec<Step>,
}

impl Surroundings {
    fn of(run: &[Step], position: usize) -> Option<Self> {
        let Step::Apply(inner) = &run[position] else { return None };
        let (Step::Recurse(recurse), anchor) = inner.split_last()? else { return None };
        let (mut partners, mut readers, mut known) = (Vec::new(), Vec::new(), Vars::new());
        for step in run[..position].iter().chain(&run[position + 1..]) {
            if step.free_vars().is_subset(&known) {
                known.extend(step.defined_vars());
                partners.push(step.clone());
            } else {
                readers.push(step.clone());
            }
        }
        free_vars(inner).is_empty().then(|| Self {
            anchor: anchor.to_vec(),
            recurse: *recurse.clone(),
            partners,
            readers,
        })
    }

    fn tests(&self) -> impl Iterator<Item = (usize, &Expr)> {
        let readers = self.readers.iter().enumerate();
        readers.filter_map(|(position, step)| if let Step::Filter(test) = step { Some((position, test)) } else { None })
    }

    /// The equalities between one of `columns` and the partners: the reader, the column's value and the partners'.
    fn joins(&self, columns: &[(Var, Expr)]) -> Vec<(usize, Expr, Expr)> {
        let partners = defined_vars(&self.partners);
        let equalities = self.tests().filter_map(|(position, test)| Some((position, test.as_call("=")?)));
        let turned = equalities.flat_map(|(position, it)| [(position, &it[0], &it[1]), (position, &it[1], &it[0])]);
        let joins = turned.filter(|(.., other)| !other.vars().is_empty() && other.vars().is_subset(&partners));
        joins
            .filter_map(|(position, own, other)| {
                let (_, value) = columns.iter().find(|(var, _)| var.expr() == *own)?;
                Some((position, value.without_casts().clone(), other.clone()))
            })
            .collect()
    }

    fn stable_columns(&self) -> Vec<(Var, Expr)> {
        let stable = self.recurse.state.iter().filter(|it| it.is_stable() && key::is_own_key(&it.var.ty.kind));
        stable.map(|state| (state.var.clone(), state.first.clone())).collect()
    }
}

impl Optimizer<'_> {
    pub(super) fn aim_recursions(&mut self, steps: &mut Vec<Step>) -> Result<()> {
        let mut has_recursion = false;
        for_each_step(steps, &mut |step| has_recursion |= matches!(step, Step::Recurse(_)));
        if has_recursion {
            flatten(steps);
            self.aim_in(steps)?;
            flatten(steps);
            self.push_filters(steps);
        }
        Ok(())
    }

    fn aim_in(&mut self, steps: &mut Vec<Step>) -> Result<()> {
        let last = steps.iter().rposition(|step| matches!(step, Step::Recurse(_)));
        if let Some(last) = last.filter(|last| last + 1 < steps.len()) {
            let recursion = steps.drain(..=last).collect();
            steps.insert(0, Step::Apply(recursion));
        }
        let subplans = steps.iter_mut().filter(|step| !matches!(step, Step::Recurse(_) | Step::Link(_)));
        subplans.flat_map(Step::subplans_mut).try_for_each(|inner| self.aim_in(inner))?;
        let is_end = |step: &Step| step.is_barrier() || step.is_volatile();
        // From the last, so that a recursion is not aimed at the copy of another that was aimed at it.
        for position in (0..steps.len()).rev() {
            if is_end(&steps[position]) {
                continue;
            }
            let first = steps[..position].iter().rposition(is_end).map_or(0, |last| last + 1);
            let end = steps[position..].iter().position(is_end).map_or(steps.len(), |length| position + length);
            let Some(around) = Surroundings::of(&steps[first..end], position - first) else { continue };
            let (mut variants, whole) = (Vec::new(), first..(end + 1).min(steps.len()));
            let joined = self.joined(&around)?.map(|inner| (Rule::JoinRecursion, inner));
            for (rule, inner) in
                joined.into_iter().chain(self.reversed(&around)?.map(|it| (Rule::ReverseRecursion, it)))
            {
                let mut variant = steps[whole.clone()].to_vec();
                variant[position - first] = Step::Apply(inner);
                variants.push((rule, variant));
            }
            if let Some(grouping) = steps.get(end).filter(|step| ignores_repeats(step)) {
                if let Step::Apply(inner) = &mut steps[position].clone()
                    && let Some(Step::Recurse(recurse)) = inner.last_mut()
                    && self
                        .drop_unread_columns(recurse, &[&around.readers[..], std::slice::from_ref(grouping)].concat())
                {
                    let mut variant = steps[whole.clone()].to_vec();
                    variant[position - first] = Step::Apply(inner.clone());
                    variants.push((Rule::PruneRecursion, variant));
                }
                if first == 0 {
                    variants.extend(self.merged(&around, grouping)?.map(|variant| (Rule::MergeRecursion, variant)));
                }
            }
            if let Some((rule, variant)) = self.cheapest_variant(&steps[whole.clone()], variants)? {
                steps.splice(whole, variant);
                if rule == Rule::MergeRecursion {
                    break;
                }
            }
        }
        Ok(())
    }

    fn cheapest_variant(
        &mut self,
        written: &[Step],
        mut variants: Vec<(Rule, Vec<Step>)>,
    ) -> Result<Option<(Rule, Vec<Step>)>> {
        variants.retain(|(rule, _)| self.is_on(*rule));
        if variants.is_empty() {
            return Ok(None);
        }
        let mut cost = |steps: &[Step]| {
            let mut steps = steps.to_vec();
            flatten(&mut steps);
            self.trial_cost(steps, Start::Query)
        };
        let mut best = (cost(written)?, None);
        for variant in variants {
            let cost = cost(&variant.1)?;
            // Fewer columns never cost more, though the estimate cannot tell how many rows they merge.
            if cost < best.0 || (variant.0 == Rule::PruneRecursion && best.1.is_none()) {
                best = (cost, Some(variant));
            }
        }
        Ok(best.1.filter(|(rule, _)| self.fire(*rule)))
    }

    /// Steps that keep only the rows whose values of `columns` can pass the tests and joins around the recursion.
    pub(super) fn restriction(&mut self, around: &Surroundings, columns: &[(Var, Expr)]) -> Result<Vec<Step>> {
        let own: Vars = columns.iter().map(|(var, _)| var.id).collect();
        let tests = around.tests().filter(|(_, test)| test.vars().is_subset(&own));
        let mut steps = tests.map(|(_, test)| Step::Filter(test.substitute(columns))).collect_vec();
        let joins = around.joins(columns);
        if !joins.is_empty() {
            let (mut partners, renamed) = self.symbols.copy(&around.partners);
            let mut keys = Vec::new();
            for (_, value, other) in joins {
                let key = self.symbols.var("wanted", other.ty.clone());
                steps.push(Step::Filter(self.symbols.call("=", [value, key.expr()])?));
                keys.push((key, other.substitute(&renamed)));
            }
            partners.push(Step::Aggregate { keys, aggregates: Vec::new() });
            steps.insert(0, Step::Apply(partners));
        }
        Ok(steps)
    }

    fn joined(&mut self, around: &Surroundings) -> Result<Option<Vec<Step>>> {
        let stable = around.stable_columns();
        if around.joins(&stable).is_empty() {
            return Ok(None);
        }
        let recurse = Step::Recurse(Box::new(around.recurse.clone()));
        Ok(Some([around.anchor.clone(), self.restriction(around, &stable)?, vec![recurse]].concat()))
    }

    /// The whole run and its `grouping`, which cannot tell that rows were merged.
    fn merged(&mut self, around: &Surroundings, grouping: &Step) -> Result<Option<Vec<Step>>> {
        let (joins, mut recurse) = (around.joins(&around.stable_columns()), around.recurse.clone());
        let readers =
            around.readers.iter().enumerate().filter(|(position, _)| joins.iter().all(|it| it.0 != *position));
        let mut after = readers.map(|(_, step)| step).chain([grouping]).cloned().collect_vec();
        if joins.is_empty()
            || !self.drop_unread_columns(&mut recurse, &after)
            || !self.carry_as_state(&mut recurse, &visible_vars(&around.partners), &mut after)
        {
            return Ok(None);
        }
        let mut steps = [around.partners.clone(), vec![Step::Apply(around.anchor.clone())]].concat();
        for (_, value, other) in joins {
            steps.push(Step::Filter(self.symbols.call("=", [value, other])?));
        }
        Ok(Some([steps, vec![Step::Recurse(Box::new(recurse))], after].concat()))
    }

    /// For a `UNION` whose rows go on to `after`, which cannot tell how often one occurs. Gives whether any went.
    fn drop_unread_columns(&self, recurse: &mut Recurse, after: &[Step]) -> bool {
        let mut read = &free_vars(after) | &free_vars(&recurse.step);
        recurse.onward.iter().for_each(|test| test.add_vars_to(&mut read));
        for state in &recurse.state {
            read.extend(state.next.vars().into_iter().filter(|var| *var != state.var.id));
        }
        let kept = recurse.state.iter().filter(|state| read.contains(&state.var.id)).cloned().collect_vec();
        // Which of two equal numbers of different types survives could otherwise change, and a step can tell.
        let is_exact = kept.iter().all(|state| key::is_own_key(&state.var.ty.kind));
        let drops = recurse.pace != Pace::Free && is_exact && (1..recurse.state.len()).contains(&kept.len());
        if drops {
            recurse.state = kept;
        }
        drops
    }
}

fn ignores_repeats(step: &Step) -> bool {
    matches!(step, Step::Aggregate { aggregates, .. } if aggregates.iter().all(|(_, it)| it.ignores_repeats))
        && !step.is_volatile()
}
