//! `push-filters` moves a filter into a subquery, each branch of a union, or ahead of a sort or a grouping by the
//! columns that it tests. `filter-recursion` moves one on a column that no step changes into a recursion's start: all
//! rows that follow from a start row share that column, so they all pass or all fail.

use quiver_model::{Type, key};

use super::{Optimizer, Rule};
use crate::algebra::{Expr, Recurse, Step, Var, Vars, defined_vars, free_vars, map_exprs};

/// A filter that grows past this when `LET`s are written into it stays where it is.
const MOST_PARTS: usize = 200;
/// And so does one behind this many that stayed, as each would otherwise look back over all the others.
const MOST_FILTERS: usize = 100;

impl Optimizer<'_> {
    pub(super) fn push_filters(&self, steps: &mut Vec<Step>) {
        let mut position = 0;
        while position < steps.len() {
            position = match &steps[position] {
                Step::Filter(test) if !test.is_volatile() => {
                    self.push(test.clone(), position, steps).unwrap_or(position + 1)
                }
                _ => position + 1,
            };
        }
        for step in steps {
            if let Step::Recurse(recurse) = step {
                self.test_before_buffering(recurse);
            }
            step.subplans_mut().into_iter().for_each(|inner| self.push_filters(inner));
        }
    }

    /// Moves the filter at `position` past a barrier or into a subplan, and gives the position to go on from.
    fn push(&self, mut test: Expr, position: usize, steps: &mut Vec<Step>) -> Option<usize> {
        if steps[..position].iter().filter(|step| matches!(step, Step::Filter(_))).nth(MOST_FILTERS).is_some() {
            return None;
        }
        let is_correlated = !free_vars(&steps[..=position]).is_empty();
        for earlier in (0..position).rev() {
            let (defined, uses) = (steps[earlier].defined_vars(), test.vars());
            let only_uses = |values: &[(Var, Expr)]| {
                (&uses & &defined).iter().all(|id| values.iter().any(|(var, _)| var.id == *id))
            };
            let is_fixed = steps[earlier].is_barrier() && free_vars(&steps[..=earlier]).is_empty();
            let moved = match &mut steps[earlier] {
                step if step.is_volatile() => return None,
                // What is the same for every outer row is better built once.
                Step::Aggregate { .. } | Step::Sort(_) if is_fixed && is_correlated => return None,
                Step::Let { var, value } => {
                    test = test.substitute(&[(var.clone(), value.clone())]);
                    if test.size() > MOST_PARTS { return None } else { continue }
                }
                Step::Apply(inner) if !uses.is_empty() && uses.is_subset(&defined) && self.fire(Rule::PushFilters) => {
                    inner.push(Step::Filter(test));
                    None
                }
                Step::Union { branches, vars } if self.fire(Rule::PushFilters) => {
                    for (branch, values) in branches {
                        let values: Vec<_> = vars.iter().cloned().zip(values.iter().cloned()).collect();
                        branch.push(Step::Filter(test.substitute(&values)));
                    }
                    None
                }
                Step::Sort(_) if self.fire(Rule::PushFilters) => Some(test),
                Step::Aggregate { keys, .. } if !keys.is_empty() => {
                    let keys = exact_values(keys.iter().cloned());
                    Some((only_uses(&keys) && self.fire(Rule::PushFilters)).then(|| test.substitute(&keys))?)
                }
                Step::Recurse(recurse) => {
                    let stable = recurse.state.iter().filter(|state| state.is_stable());
                    let stable = exact_values(stable.map(|state| (state.var.clone(), state.first.clone())));
                    let moved =
                        (only_uses(&stable) && self.fire(Rule::FilterRecursion)).then(|| test.substitute(&stable))?;
                    if let Some(constant) = fix_column(recurse, &test) {
                        steps[position] = Step::Filter(moved);
                        steps[earlier..=position].rotate_right(1);
                        steps.insert(earlier + 2, constant);
                        return Some(earlier);
                    }
                    Some(moved)
                }
                step if step.is_barrier() || !uses.is_disjoint(&defined) => return None,
                _ => continue,
            };
            steps.remove(position);
            let Some(test) = moved else { return Some(position) };
            steps.insert(earlier, Step::Filter(test));
            return Some(earlier);
        }
        None
    }

    /// A filter of the step that sees only the state keeps a row out of the buffer in the first place.
    fn test_before_buffering(&self, recurse: &mut Recurse) {
        let inner: Vars = defined_vars(&recurse.step);
        recurse.step.retain(|step| match step {
            Step::Filter(test) if !test.uses_any(&inner) && !test.is_volatile() && self.fire(Rule::FilterRecursion) => {
                recurse.onward.push(test.clone());
                false
            }
            _ => true,
        });
    }
}

/// If `test` gives a stable column one value, puts that in its place. Gives the step that then defines the column.
fn fix_column(recurse: &mut Recurse, test: &Expr) -> Option<Step> {
    let sides = test.as_call("=").filter(|_| recurse.state.len() > 1)?;
    let (column, value) = if sides[0].vars().is_empty() { (&sides[1], &sides[0]) } else { (&sides[0], &sides[1]) };
    let is_exact = value.vars().is_empty() && value.is_trivial() && value.ty == Type::known(column.ty.kind.clone());
    let position = recurse.state.iter().position(|state| state.var.expr() == *column).filter(|_| is_exact)?;
    let var = recurse.state.remove(position).var;
    let known = [(var.clone(), value.clone())];
    map_exprs(&mut recurse.step, &mut |expr| expr.substitute(&known));
    let own = recurse.state.iter_mut().map(|state| &mut state.next).chain(&mut recurse.onward);
    own.for_each(|expr| *expr = expr.substitute(&known));
    Some(Step::Let { value: value.clone().cast(&var.ty), var })
}

/// Leaves out the kinds whose equal values a filter can still tell apart, such as `1` and `1.0`.
fn exact_values(values: impl Iterator<Item = (Var, Expr)>) -> Vec<(Var, Expr)> {
    values.filter(|(var, _)| key::is_own_key(&var.ty.kind)).collect()
}
