//! The steps that have been placed so far, and where their rows are.

use itertools::Itertools;

use super::super::Optimizer;
use crate::algebra::{Expr, Fragment, Route, Step, Var, Vars, visible_vars};

pub(super) struct Flow {
    pub steps: Vec<Step>,
    pub place: Whereabouts,
    pub rows: f64,
}

#[derive(Clone, PartialEq)]
pub(super) enum Whereabouts {
    /// Every worker would work out the same rows.
    Anywhere,
    Lead {
        is_sorted: bool,
    },
    /// Rows that are equal in all of `apart_by` are on one worker. Each value has all the forms that it is known by.
    /// With none, nothing is known.
    Everywhere {
        apart_by: Vec<Vec<Expr>>,
    },
}

impl Whereabouts {
    pub fn apart_by(values: &[Expr]) -> Self {
        Self::Everywhere { apart_by: values.iter().map(|value| vec![value.without_casts().clone()]).collect() }
    }
}

impl Default for Flow {
    fn default() -> Self {
        Self { steps: Vec::new(), place: Whereabouts::Anywhere, rows: 1.0 }
    }
}

impl Flow {
    pub fn is_everywhere(&self) -> bool {
        matches!(self.place, Whereabouts::Everywhere { .. })
    }

    pub fn is_sorted(&self) -> bool {
        self.place == Whereabouts::Lead { is_sorted: true }
    }

    /// Whether the rows are on all workers, but those with equal `keys` on one.
    pub fn has_together(&self, keys: &[Expr]) -> bool {
        let is_key = |forms: &Vec<Expr>| keys.iter().any(|key| forms.contains(key.without_casts()));
        matches!(&self.place, Whereabouts::Everywhere { apart_by } if !apart_by.is_empty() && apart_by.iter().all(is_key))
    }

    /// Adds a step that leaves the rows where they are.
    pub fn push(&mut self, step: Step) {
        let is_repeatable =
            matches!(step, Step::Let { .. } | Step::Filter(_) | Step::Unnest { .. } | Step::Lookup { .. });
        match &mut self.place {
            Whereabouts::Anywhere if is_repeatable && !step.is_volatile() => {}
            Whereabouts::Everywhere { apart_by } => {
                for (var, value) in aliases(&step) {
                    let named = apart_by.iter_mut().filter(|forms| forms.contains(value.without_casts()));
                    named.for_each(|forms| forms.push(var.expr()));
                }
            }
            _ => {
                let stays_sorted = self.is_sorted() && !matches!(step, Step::Aggregate { .. });
                self.place = Whereabouts::Lead { is_sorted: stays_sorted || matches!(step, Step::Sort(_)) };
            }
        }
        self.steps.push(step);
    }
}

/// The variables that a step gives just the value of an expression.
fn aliases(step: &Step) -> Vec<(&Var, &Expr)> {
    match step {
        Step::Let { var, value } => vec![(var, value)],
        Step::Aggregate { keys, .. } => keys.iter().map(|(var, key)| (var, key)).collect(),
        Step::Recurse(recurse) => {
            let stable = recurse.state.iter().filter(|state| state.is_stable()).chain(recurse.split_state());
            stable.map(|state| (&state.var, &state.first)).collect()
        }
        _ => Vec::new(),
    }
}

impl Optimizer<'_> {
    /// Ends a fragment, whose rows travel with those of their variables that are `read`.
    pub(super) fn send(&mut self, flow: &mut Flow, route: Route, read: &Vars) {
        let mut vars =
            visible_vars(&flow.steps).into_iter().filter(|var| read.contains(&var.id)).unique().collect_vec();
        if vars.is_empty() {
            vars.push(self.symbols.hold("", Expr::literal(true), &mut flow.steps));
        }
        let place = match &route {
            Route::Gather | Route::Keep => Whereabouts::Lead { is_sorted: false },
            Route::Merge(_) => Whereabouts::Lead { is_sorted: true },
            Route::By(keys) => Whereabouts::apart_by(keys),
            Route::InTurn | Route::Broadcast => Whereabouts::apart_by(&[]),
        };
        let (steps, is_everywhere) = (std::mem::take(&mut flow.steps), flow.is_everywhere());
        (flow.steps, flow.place) = (Fragment { steps, is_everywhere, vars, route }.into_steps(), place);
    }

    /// Works out `values` once, before their rows travel: here the columns that they read are at hand.
    pub(super) fn hoist<'e>(&mut self, flow: &mut Flow, values: impl IntoIterator<Item = &'e mut Expr>) {
        let varies = |value: &Expr| !value.vars().is_empty() || value.is_volatile();
        for value in values.into_iter().filter(|value| value.as_var().is_none() && varies(value)) {
            let field = value.without_casts().as_column().and_then(|(.., path)| path.last().cloned());
            let var = self.symbols.var(&field.unwrap_or_default(), value.ty.clone());
            flow.push(Step::Let { value: std::mem::replace(value, var.expr()), var });
        }
    }
}
