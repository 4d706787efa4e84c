//! Drops the values that nothing reads.
//!
//! `prune-fields` does so inside objects too, at any depth and through collections: an unread field is left as a
//! column of nulls, so no type changes. `prune-recursion` drops the unread columns of a `UNION ALL` recursion.

use std::collections::{BTreeMap, HashMap};

use quiver_exec::AggregateFunction;
use quiver_model::{Kind, Value};

use super::{Optimizer, Rule};
use crate::algebra::{Expr, Op, Pace, Recurse, Relation, Step, Var, VarId, visible_vars};

/// What is read of a value. For a collection it is what is read of each item.
#[derive(Clone, PartialEq)]
enum Demand {
    All,
    /// With no fields: only whether it is known, and how many items it has.
    Fields(BTreeMap<String, Demand>),
}

impl Demand {
    const SHAPE: Self = Self::Fields(BTreeMap::new());

    fn add(&mut self, other: &Self) {
        match (&mut *self, other) {
            (Self::Fields(own), Self::Fields(more)) => {
                more.iter().for_each(|(name, demand)| own.entry(name.clone()).or_insert(Self::SHAPE).add(demand));
            }
            _ => *self = Self::All,
        }
    }
}

#[derive(Clone)]
struct Pruner<'a> {
    optimizer: &'a Optimizer<'a>,
    demands: HashMap<VarId, Demand>,
}

impl Optimizer<'_> {
    pub(super) fn prune(&self, relation: &mut Relation) {
        let mut pruner = Pruner { optimizer: self, demands: HashMap::new() };
        pruner.require(&mut relation.value, &Demand::All);
        pruner.steps(&mut relation.steps);
    }
}

impl Pruner<'_> {
    fn is_read(&self, var: &Var) -> bool {
        self.demands.contains_key(&var.id)
    }

    fn demand(&self, var: &Var) -> Demand {
        self.demands.get(&var.id).cloned().unwrap_or(Demand::SHAPE)
    }

    fn require(&mut self, expr: &mut Expr, demand: &Demand) {
        if let Op::Var(id) = expr.op {
            return self.demands.entry(id).or_insert(Demand::SHAPE).add(demand);
        }
        let is_call = |names: &[&str]| names.iter().any(|name| expr.as_call(name).is_some());
        let mut operands = expr.operands.to_vec();
        for (position, operand) in operands.iter_mut().enumerate() {
            let own = match (&expr.op, &expr.ty.kind, demand) {
                (Op::Object, Kind::Object(fields), Demand::Fields(read)) => match read.get(&fields[position].name) {
                    Some(demand) => demand.clone(),
                    None if operand.as_literal().is_some() || !self.optimizer.fire(Rule::PruneFields) => Demand::All,
                    None => {
                        *operand = Expr::typed_literal(Value::Null, operand.ty.clone());
                        continue;
                    }
                },
                (Op::Field(name), ..) => Demand::Fields([(name.clone(), demand.clone())].into()),
                (Op::Collection | Op::Cast, ..) if operand.ty.kind != Kind::Any && expr.ty.kind != Kind::Any => {
                    demand.clone()
                }
                _ if position == 0 && is_call(&["get_item"]) => demand.clone(),
                _ if is_call(&[
                    "len",
                    "exists",
                    "array_count",
                    "strict_count",
                    "is_missing",
                    "is_null",
                    "is_unknown",
                ]) =>
                {
                    Demand::SHAPE
                }
                _ => Demand::All,
            };
            self.require(operand, &own);
        }
        expr.operands = operands.into();
    }

    fn steps(&mut self, steps: &mut Vec<Step>) {
        let kept = std::mem::take(steps).into_iter().rev().filter_map(|mut step| self.step(&mut step).then_some(step));
        *steps = kept.collect();
        steps.reverse();
    }

    /// Gives whether the step is needed.
    fn step(&mut self, step: &mut Step) -> bool {
        if step.is_scalar() && !visible_vars(std::slice::from_ref(step)).iter().any(|var| self.is_read(var)) {
            return false;
        }
        match step {
            Step::Let { var, value } => self.require(value, &self.demand(var)),
            Step::Unnest { collection, item, position } => {
                position.take_if(|position| !self.is_read(position));
                self.require(collection, &self.demand(item));
            }
            Step::Optional { results, .. } => {
                results.retain(|(var, _)| self.is_read(var));
                results.iter_mut().for_each(|(var, value)| self.require(value, &self.demand(var)));
            }
            Step::Union { branches, vars } => {
                for (_, values) in branches {
                    let read = std::mem::take(values).into_iter().zip(&*vars).filter(|(_, var)| self.is_read(var));
                    for (mut value, var) in read.collect::<Vec<_>>() {
                        self.require(&mut value, &self.demand(var));
                        values.push(value);
                    }
                }
                vars.retain(|var| self.is_read(var));
            }
            Step::Aggregate { keys, aggregates } => {
                aggregates.retain(|(var, _)| self.is_read(var));
                for (var, aggregate) in aggregates {
                    let passes_values =
                        matches!(aggregate.function, AggregateFunction::Collect { .. } | AggregateFunction::First);
                    self.require(&mut aggregate.argument, &if passes_values { self.demand(var) } else { Demand::All });
                    aggregate.filter.iter_mut().for_each(|filter| self.require(filter, &Demand::All));
                }
                keys.iter_mut().for_each(|(_, key)| self.require(key, &Demand::All));
            }
            Step::Recurse(recurse) => {
                self.recurse(recurse);
                return true;
            }
            Step::Window(window) if !window.calls.iter().any(|(var, _)| self.is_read(var)) => return false,
            _ => {
                self.demands.extend(
                    step.links().iter().flat_map(|link| [(link.tail.id, Demand::All), (link.head.id, Demand::All)]),
                );
                if let Step::Link(link) = step
                    && let Some(path) = &mut link.path
                {
                    for output in [&mut path.hops, &mut path.total_cost, &mut path.vertices, &mut path.edges] {
                        output.take_if(|var| !self.is_read(var));
                    }
                }
                step.exprs_mut().into_iter().for_each(|expr| self.require(expr, &Demand::All));
            }
        }
        step.subplans_mut().into_iter().for_each(|steps| self.steps(steps));
        true
    }

    fn recurse(&mut self, recurse: &mut Recurse) {
        // A column is needed if the step reads it to filter, or to work out another that is needed.
        let mut needed = self.clone();
        loop {
            let (before, mut trial) = (needed.demands.len(), recurse.clone());
            trial.state.retain(|state| needed.is_read(&state.var));
            needed.loop_body(&mut trial);
            if needed.demands.len() == before {
                break;
            }
        }
        let has_unread = !recurse.state.iter().all(|state| needed.is_read(&state.var));
        if has_unread && recurse.pace == Pace::Free && self.optimizer.fire(Rule::PruneRecursion) {
            recurse.state.retain(|state| needed.is_read(&state.var));
        }
        self.loop_body(recurse);
        recurse.state.iter_mut().for_each(|state| self.require(&mut state.first, &Demand::All));
    }

    fn loop_body(&mut self, recurse: &mut Recurse) {
        let reads = recurse.state.iter_mut().map(|state| &mut state.next).chain(&mut recurse.onward);
        reads.for_each(|expr| self.require(expr, &Demand::All));
        self.steps(&mut recurse.step);
    }
}
