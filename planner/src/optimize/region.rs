//! A run of steps whose order is free, taken apart into what makes rows, what tests them and what only adds columns.

use std::collections::HashMap;

use quiver_model::Result;

use super::Optimizer;
use super::estimate::{Estimate, UNKNOWN_DEPTH};
use crate::algebra::{Expr, Link, Step, Var, VarId, Vars, free_vars, visible_vars};

/// A constant collection with more items than this is joined by key, not unnested for each row.
const FEW_ITEMS: f64 = 3.0;

/// A set of a region's sources.
pub(super) type Mask = u128;

/// What the first step of a plan is given.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    /// One row, once.
    Query,
    /// The rows of earlier steps, once.
    Rows,
    /// Batch after batch, so whatever does not depend on them must be built once and kept.
    Subplan,
}

/// A step that multiplies rows.
pub(super) enum Source {
    Table(Var),
    /// An uncorrelated subplan. Its steps are in their final order.
    Query(Vec<Step>, Estimate),
    /// With the sources that define its tail and its head, if the region has them.
    Link(Box<Link>, [Option<usize>; 2]),
    /// Anything else. The estimate is for each row.
    Dependent(Step, Estimate),
}

pub(super) struct Test {
    pub test: Expr,
    /// The same, with the region's `LET`s written into it.
    pub inlined: Expr,
    pub needs: Mask,
    pub selectivity: f64,
    /// For each row, with the columns that it needs.
    pub work: f64,
    /// The rows of large tables that it reads.
    pub large: Vec<VarId>,
}

pub(super) struct Scalar {
    pub step: Step,
    pub needs: Mask,
    /// For each row.
    pub work: f64,
}

#[derive(Clone, Copy)]
pub(super) enum Definer {
    Source(usize),
    Scalar(usize),
}

pub(super) struct Region {
    pub start: Start,
    pub start_rows: f64,
    /// Each with the sources that must come before it.
    pub sources: Vec<(Source, Mask)>,
    pub tests: Vec<Test>,
    pub scalars: Vec<Scalar>,
    pub definers: HashMap<VarId, Definer>,
    /// The variables that the region and the steps after it read.
    pub read: Vars,
}

impl Region {
    /// The sources that `vars` come from.
    pub fn needs(&self, vars: &Vars) -> Mask {
        vars.iter().filter_map(|var| self.definers.get(var)).fold(0, |mask, definer| match *definer {
            Definer::Source(source) => mask | 1 << source,
            Definer::Scalar(scalar) => mask | self.scalars[scalar].needs,
        })
    }

    /// Whether `expr` reads nothing but the variables of one source.
    pub fn is_only_of(&self, expr: &Expr, source: usize) -> bool {
        let vars = expr.vars();
        !vars.is_empty()
            && vars.iter().all(|var| matches!(self.definers.get(var), Some(Definer::Source(own)) if *own == source))
    }

    fn define(&mut self, vars: Vec<Var>, definer: Definer) {
        self.definers.extend(vars.into_iter().map(|var| (var.id, definer)));
    }

    fn scalar_work(&self, vars: &Vars) -> f64 {
        let scalars = vars.iter().filter_map(|var| match self.definers.get(var)? {
            Definer::Scalar(scalar) => Some(self.scalars[*scalar].work),
            Definer::Source(_) => None,
        });
        scalars.sum()
    }

    fn inline(&self, expr: &Expr) -> Expr {
        const MOST_PARTS: usize = 200;
        let mut inlined = expr.clone();
        for scalar in self.scalars.iter().rev() {
            if let Step::Let { var, value } = &scalar.step
                && inlined.size() < MOST_PARTS
            {
                inlined = inlined.substitute(&[(var.clone(), value.clone())]);
            }
        }
        inlined
    }
}

impl Optimizer<'_> {
    /// Puts the steps in the order in which they run, with joins and links made concrete. Later steps read `read_after`.
    pub(super) fn order(&mut self, mut steps: Vec<Step>, start: Start, read_after: &Vars) -> Result<Vec<Step>> {
        if start == Start::Subplan {
            set_aside_uncorrelated(&mut steps);
        }
        let steps = self.factorize(steps, start)?;
        let mut reads = vec![read_after.clone()];
        for step in steps.iter().rev() {
            reads.push(&reads[reads.len() - 1] | &step.free_vars());
        }
        let (mut ordered, mut steps) = (Vec::new(), steps.into_iter().peekable());
        while steps.peek().is_some() {
            let read = reads[steps.len()].clone();
            let (start, start_rows) = match start {
                Start::Query if !ordered.is_empty() => (Start::Rows, self.estimate(&ordered).rows),
                _ => (start, 1.0),
            };
            let (sources, tests, scalars, definers) = Default::default();
            let mut region = Region { start, start_rows, sources, tests, scalars, definers, read };
            while let Some(step) = steps
                .next_if(|step| !step.is_barrier() && !step.is_volatile() && region.sources.len() < Mask::BITS as usize)
            {
                self.add_to(&mut region, step, &reads[steps.len()])?;
            }
            let choices = self.best_order(&region);
            ordered.extend(self.build(region, &choices)?);
            if let Some(mut step) = steps.next_if(|step| step.is_barrier() || step.is_volatile()) {
                let outer_runs = self.runs;
                if matches!(step, Step::Recurse(_)) {
                    self.runs = outer_runs.max(self.estimate(&ordered).rows * UNKNOWN_DEPTH as f64);
                }
                self.order_inside(&mut step, start, &reads[steps.len()])?;
                self.runs = outer_runs;
                ordered.push(step);
            }
        }
        Ok(ordered)
    }

    /// Notes for how many rows a subquery finds anything, which is what a test of its result mostly asks.
    fn note_share_found(&self, step: &Step) {
        let share = match step {
            Step::Exists { steps, .. } => Some(self.estimate(steps).rows),
            Step::Apply(steps) if let [rows @ .., Step::Aggregate { .. }] = steps.as_slice() => {
                Some(self.estimate(rows).rows)
            }
            Step::Let { value, .. } => {
                value.vars().iter().filter_map(|var| self.shares_found.borrow().get(var).copied()).reduce(f64::max)
            }
            _ => None,
        };
        let vars = visible_vars(std::slice::from_ref(step));
        self.shares_found
            .borrow_mut()
            .extend(share.into_iter().flat_map(|share| vars.iter().map(move |var| (var.id, share.min(1.0)))));
    }

    fn order_inside(&mut self, step: &mut Step, start: Start, read_after: &Vars) -> Result<()> {
        let mut read = read_after.clone();
        step.exprs().into_iter().for_each(|expr| expr.add_vars_to(&mut read));
        let start = if matches!(step, Step::Union { .. }) { start } else { Start::Subplan };
        for inner in step.subplans_mut() {
            *inner = self.order(std::mem::take(inner), start, &read)?;
        }
        Ok(())
    }

    fn add_to(&mut self, region: &mut Region, mut step: Step, read_after: &Vars) -> Result<()> {
        let (uses, defines) = (step.free_vars(), visible_vars(std::slice::from_ref(&step)));
        let needs = region.needs(&uses);
        let source = match step {
            Step::Scan(var) => (Source::Table(var), 0),
            Step::Filter(test) => {
                let (inlined, work) = (region.inline(&test), 1.0 + region.scalar_work(&uses));
                let (selectivity, large) = (self.selectivity(&inlined), self.large_rows_read(&inlined));
                region.tests.push(Test { selectivity, test, inlined, needs, work, large });
                return Ok(());
            }
            Step::Apply(inner) if uses.is_empty() => {
                let inner = self.order(inner, Start::Query, read_after)?;
                let estimate = self.estimate(&inner);
                (Source::Query(inner, estimate), 0)
            }
            Step::Unnest { .. } if uses.is_empty() && self.step_estimate(&step, 1.0).rows > FEW_ITEMS => {
                let estimate = self.step_estimate(&step, 1.0);
                (Source::Query(vec![step], estimate), 0)
            }
            _ => {
                self.order_inside(&mut step, Start::Subplan, read_after)?;
                match step {
                    Step::Link(link) => link_source(link, uses, region),
                    step if step.is_scalar() => {
                        self.note_share_found(&step);
                        let work = self.step_estimate(&step, 1.0).work + region.scalar_work(&uses);
                        region.define(defines, Definer::Scalar(region.scalars.len()));
                        region.scalars.push(Scalar { step, needs, work });
                        return Ok(());
                    }
                    step => {
                        let estimate = self.step_estimate(&step, 1.0);
                        (Source::Dependent(step, estimate), needs)
                    }
                }
            }
        };
        region.define(defines, Definer::Source(region.sources.len()));
        region.sources.push(source);
        Ok(())
    }
}

/// A link can define an end that is only scanned. Any other end must come before it.
fn link_source(link: Box<Link>, mut uses: Vars, region: &Region) -> (Source, Mask) {
    let scans = [&link.tail, &link.head].map(|end| match region.definers.get(&end.id) {
        Some(Definer::Source(source)) if matches!(region.sources[*source].0, Source::Table(_)) => Some(*source),
        _ => None,
    });
    for (end, scan) in [&link.tail, &link.head].into_iter().zip(scans) {
        if scan.is_some() {
            uses.remove(&end.id);
        }
    }
    (Source::Link(link, scans), region.needs(&uses))
}

/// Makes the longest start of a subplan that is the same for every row into a query of its own, to be run once.
fn set_aside_uncorrelated(steps: &mut Vec<Step>) {
    let is_fixed = |steps: &[Step]| free_vars(steps).is_empty() && !steps.iter().any(Step::is_volatile);
    if let Some(last) = (0..steps.len()).rev().find(|last| steps[*last].is_barrier() && is_fixed(&steps[..=*last])) {
        let fixed = steps.drain(..=last).collect();
        steps.insert(0, Step::Apply(fixed));
    }
}
