//! Does a recursion's later grouping in each of its steps, so that paths are counted without being listed.
//!
//! Rows with the same state have the same future. `distinct-recursion` keeps one of them where nothing later can tell
//! how many there were. `aggregate-recursion` merges them level by level, which is right for a column that is only
//! summed and that each step only scales, and for one of which only an extreme is asked and that each step keeps in order.
//! `split-recursion` runs either a few values of its unchanging columns at a time, as rows that differ there never meet.

use itertools::Itertools;
use quiver_exec::AggregateFunction::{self, Count, Max, Min, Sum};
use quiver_model::{Kind, Result, Type, Value, key};

use super::{Optimizer, Rule};
use crate::algebra::{Aggregate, Expr, Pace, Recurse, State, Step, Var, Vars, free_vars, rename, visible_vars};

impl Optimizer<'_> {
    pub(super) fn push_aggregates(&mut self, steps: &mut Vec<Step>) -> Result<()> {
        steps.iter_mut().flat_map(Step::subplans_mut).try_for_each(|inner| self.push_aggregates(inner))?;
        for position in 0..steps.len() {
            if !matches!(steps[position], Step::Recurse(_)) {
                continue;
            }
            let start_rows = self.estimate(&steps[..position]).rows;
            let (before, after) = steps.split_at_mut(position);
            let Some((Step::Recurse(recurse), after)) = after.split_first_mut() else { continue };
            let grouping = after.iter().position(|step| step.is_barrier() || step.is_volatile());
            let is_mergeable = recurse.pace == Pace::Free && !Step::Recurse(recurse.clone()).is_volatile();
            if let Some(end) = grouping.filter(|_| is_mergeable && self.branches_out(recurse))
                && let Some(counts) =
                    self.merge_states(recurse, &visible_vars(before), &mut after[..=end], start_rows)?
            {
                steps.splice(position + end + 2..position + end + 2, counts);
            }
            if let Step::Recurse(recurse) = &mut steps[position]
                && recurse.pace == (Pace::Distinct { split_by: 0 })
            {
                recurse.pace = Pace::Distinct { split_by: self.split(recurse, &[], start_rows) };
            }
        }
        Ok(())
    }

    /// Whether rows can meet again often enough to pay for finding that out.
    fn branches_out(&self, recurse: &Recurse) -> bool {
        let is_earlier_vertex = |state: &State| {
            !state.var.tables().is_empty()
                && !state.is_stable()
                && recurse.state.iter().any(|it| it.var.expr() == state.next)
        };
        let is_list = |state: &State| !key::is_own_key(&state.var.ty.kind) && !state.var.ty.kind.is_number();
        let carries_path = recurse.state.iter().any(|state| is_list(state) || is_earlier_vertex(state));
        !carries_path && self.estimate(&recurse.step).rows > 1.1
    }

    /// Puts first the columns to split by, none of which is `merged`, and says how many they are.
    fn split(&self, recurse: &mut Recurse, merged: &[(Var, AggregateFunction)], start_rows: f64) -> usize {
        let varies = |state: &State| {
            state.is_stable() && !state.first.vars().is_empty() && merged.iter().all(|(var, _)| *var != state.var)
        };
        let stable = recurse.state.iter().filter(|state| varies(state)).count();
        if stable == 0 || start_rows <= 1000.0 || !self.fire(Rule::SplitRecursion) {
            return 0;
        }
        recurse.state.sort_by_key(|state| !varies(state));
        stable
    }

    /// `after` ends in the barrier. On success gives the steps to put after that.
    fn merge_states(
        &mut self,
        recurse: &mut Recurse,
        earlier: &[Var],
        after: &mut [Step],
        start_rows: f64,
    ) -> Result<Option<Vec<Step>>> {
        let Some((Step::Aggregate { keys, aggregates }, between)) = after.split_last() else { return Ok(None) };
        let mut read = &free_vars(between) | &free_vars(&recurse.step);
        keys.iter().map(|(_, key)| key).chain(&recurse.onward).for_each(|expr| expr.add_vars_to(&mut read));
        let reads = |it: &Aggregate, var: &Var| {
            [&it.argument].into_iter().chain(&it.filter).any(|it| it.vars().contains(&var.id))
        };
        let mut measures: Vec<(Var, AggregateFunction)> = Vec::new();
        for state in recurse.state.iter().filter(|state| !read.contains(&state.var.id)) {
            let readers = aggregates.iter().map(|(_, it)| it).filter(|it| reads(it, &state.var));
            let mut functions = readers.map(|reader| is_measure(state, reader, recurse).then_some(reader.function));
            measures.extend(functions.all_equal_value().ok().flatten().map(|it| (state.var.clone(), it)));
        }
        // Any other count or sum takes each row as often as the paths that it stands for.
        let needs_weight = |it: &Aggregate| !it.ignores_repeats && !measures.iter().any(|(var, _)| reads(it, var));
        let weighted: Vec<usize> = aggregates.iter().positions(|(_, it)| needs_weight(it)).collect();
        let can_weigh = |Aggregate { function, argument, filter, .. }: &Aggregate| {
            let is_number = argument.ty.kind.is_integer() || argument.ty.kind == Kind::Double;
            filter.is_none() && (*function == Count || (*function == Sum && is_number))
        };
        // The columns that a weighted aggregate reads keep rows apart, so merging pays only where they fan out well.
        let can_meet = weighted.iter().all(|position| aggregates[*position].1 == Aggregate::count_rows())
            || self.estimate(&recurse.step).rows > 2.5;
        if !can_meet || !weighted.iter().all(|position| can_weigh(&aggregates[*position].1)) {
            return Ok(None);
        }
        let counts_rows = !weighted.is_empty();
        let rule = if measures.is_empty() && !counts_rows { Rule::DistinctRecursion } else { Rule::AggregateRecursion };
        // Equal numbers of different types would be merged, though a step can tell them apart.
        let has_exact_keys = recurse.state.iter().all(|state| state.var.ty.kind != Kind::Any);
        if !(has_exact_keys && self.is_on(rule) && self.carry_as_state(recurse, earlier, after) && self.fire(rule)) {
            return Ok(None);
        }
        if rule == Rule::DistinctRecursion {
            let read = &free_vars(after) | &free_vars(&recurse.step);
            let depth = recurse.state.iter().position(|state| only_bounds_depth(state, recurse, &read));
            recurse.pace = match depth.filter(|_| recurse.state.len() > 1) {
                Some(depth) => {
                    recurse.state[depth..].rotate_left(1);
                    Pace::BreadthFirst { split_by: self.split(recurse, &[], start_rows) }
                }
                None => Pace::Distinct { split_by: 0 },
            };
            return Ok(Some(Vec::new()));
        }
        let mut counts = Vec::new();
        if let (true, Some(Step::Aggregate { aggregates, .. })) = (counts_rows, after.last_mut()) {
            let paths = self.symbols.var("paths", Type::known(Kind::BigInt));
            recurse.state.push(State { var: paths.clone(), first: Expr::literal(1), next: paths.expr() });
            for position in weighted {
                let (var, aggregate) = &mut aggregates[position];
                let argument = aggregate.argument.clone();
                if aggregate.function == Sum {
                    *aggregate = Aggregate::new(Sum, self.symbols.call("*", [argument, paths.expr()])?);
                    continue;
                }
                let mut weight = paths.expr();
                if argument.ty.nullable || argument.ty.missable {
                    let is_unknown = self.symbols.call("is_unknown", [argument])?;
                    weight = self.symbols.case(vec![(is_unknown, Expr::literal(Value::Null))], weight);
                }
                *aggregate = Aggregate::new(Sum, weight);
                let total = self.symbols.var("total", aggregate.return_type());
                let value = self.symbols.call("if_null", [total.expr(), Expr::literal(0)])?.cast(&var.ty);
                counts.push(Step::Let { var: std::mem::replace(var, total), value });
            }
            measures.push((paths, Sum));
        }
        recurse.pace = Pace::Rounds { split_by: self.split(recurse, &measures, start_rows) };
        self.group_each_level(recurse, &measures);
        Ok(Some(counts))
    }

    /// Makes the columns that pass through the loop part of its state, if they can be compared.
    pub(super) fn carry_as_state(&mut self, recurse: &mut Recurse, earlier: &[Var], after: &mut [Step]) -> bool {
        let mut read: Vars = &free_vars(after) | &free_vars(&recurse.step);
        recurse
            .state
            .iter()
            .map(|state| &state.next)
            .chain(&recurse.onward)
            .for_each(|expr| expr.add_vars_to(&mut read));
        let carried: Vec<&Var> = earlier.iter().filter(|var| read.contains(&var.id)).collect();
        if !carried.iter().all(|var| key::is_own_key(&var.ty.kind)) {
            return false;
        }
        for var in carried {
            let copy = self.symbols.var(&self.symbols.names[var.id as usize].clone(), var.ty.clone());
            let renamed = [(var.clone(), copy.expr())];
            for steps in [&mut *after, &mut recurse.step] {
                rename(steps, var, &copy);
            }
            let own = recurse.state.iter_mut().map(|state| &mut state.next).chain(&mut recurse.onward);
            own.for_each(|expr| *expr = expr.substitute(&renamed));
            recurse.state.push(State { first: var.expr(), next: copy.expr(), var: copy });
        }
        true
    }

    fn group_each_level(&mut self, recurse: &mut Recurse, measures: &[(Var, AggregateFunction)]) {
        let (mut keys, mut aggregates) = (Vec::new(), Vec::new());
        for State { var, next, .. } in &mut recurse.state {
            let name = self.symbols.names[var.id as usize].clone();
            let merged = match measures.iter().find(|(measure, _)| measure == var) {
                Some((_, function)) => {
                    let aggregate = Aggregate::new(*function, next.clone());
                    let merged = self.symbols.var(&name, aggregate.return_type());
                    aggregates.push((merged.clone(), aggregate));
                    merged
                }
                None => {
                    keys.push((self.symbols.var(&name, var.ty.clone()), next.clone()));
                    keys[keys.len() - 1].0.clone()
                }
            };
            *next = merged.expr().cast(&var.ty);
        }
        // Without a key there would be a next level even after an empty one.
        if keys.is_empty() {
            keys.push((self.symbols.var("", Type::known(Kind::Boolean)), Expr::literal(true)));
        }
        recurse.step.push(Step::Aggregate { keys, aggregates });
    }
}

/// Whether a column counts the levels, and does nothing but stop the rows in which it has grown too large.
///
/// Of rows that differ only there, the one of the earliest level then goes wherever the others go, so they can be
/// dropped if repeats do not matter. `read` has what the step and the steps after the loop read.
fn only_bounds_depth(state: &State, recurse: &Recurse, read: &Vars) -> bool {
    let mentions = |expr: &Expr| expr.vars().contains(&state.var.id);
    state.counts_levels()
        && !read.contains(&state.var.id)
        && recurse.onward.iter().all(|test| !mentions(test) || state.is_bounded_by(test))
        && !recurse.state.iter().any(|other| other.var != state.var && mentions(&other.next))
}

/// Whether `aggregate` of a state's column can be taken before a step as well as after it.
fn is_measure(state: &State, aggregate: &Aggregate, recurse: &Recurse) -> bool {
    let own = state.var.expr();
    // Each operator, and whether the column may be its right operand too.
    let operators: &[(&str, bool)] = match aggregate.function {
        Sum => &[("*", true), ("/", false)],
        // The last two would make a value of an unknown, which the aggregate has skipped.
        Min | Max if !own.ty.nullable && !own.ty.missable => {
            &[("+", true), ("-", false), ("least", true), ("greatest", true)]
        }
        Min | Max => &[("+", true), ("-", false)],
        _ => return false,
    };
    let mentions = |expr: &Expr| expr.vars().contains(&state.var.id);
    let mut next = state.next.without_casts();
    while let Some(inner) = operators.iter().find_map(|(name, either)| match next.as_call(name)? {
        [left, right] if !mentions(right) => Some(left),
        [left, right] if *either && !mentions(left) => Some(right),
        _ => None,
    }) {
        next = inner;
    }
    *next == own
        && aggregate.argument == own
        && aggregate.filter.is_none()
        && matches!(state.var.ty.kind, Kind::BigInt | Kind::Double)
        && !recurse.state.iter().any(|other| other.var != state.var && mentions(&other.next))
}
