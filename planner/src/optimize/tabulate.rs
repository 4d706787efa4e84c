//! `tabulate`: where more rows meet a table's vertices than it has, works out what they ask of a vertex once for each
//! vertex. A filter becomes a bitmap, and a count or a subquery an array. That also turns reads from all over a large
//! table into one pass through it.

use itertools::Itertools;
use quiver_model::{Kind, Type};

use super::estimate::MISS;
use super::{Optimizer, Rule};
use crate::algebra::{Expr, Op, Step, Tabulation, Var, Vars, free_vars, visible_vars};

impl Optimizer<'_> {
    /// The plan runs `runs` times, and later steps read `read_after`.
    pub(super) fn tabulate(&mut self, steps: &mut Vec<Step>, runs: f64, read_after: &Vars) {
        let scanned = if let Some(Step::Scan(var)) = steps.first() { Some(var.id) } else { None };
        let (mut rows, mut position) = (1.0, 0);
        while position < steps.len() {
            if let Some(var) = self.only_vertex(&steps[position]).filter(|var| Some(var.id) != scanned) {
                self.tabulate_from(steps, position, &var, rows * runs, read_after);
            }
            let mut read = read_after | &free_vars(&steps[position + 1..]);
            let (step, before) = (&mut steps[position], rows);
            rows = self.step_estimate(step, before).rows;
            step.exprs().into_iter().for_each(|expr| expr.add_vars_to(&mut read));
            let inner_runs = match step {
                Step::HashJoin { .. } => 1.0,
                Step::Recurse(_) => rows * runs,
                _ => before * runs,
            };
            step.subplans_mut().into_iter().for_each(|inner| self.tabulate(inner, inner_runs, &read));
            position += 1;
        }
    }

    /// The one row of a stored table that a filter or a scalar step looks at.
    fn only_vertex(&self, step: &Step) -> Option<Var> {
        let id = step.free_vars().into_iter().exactly_one().ok().filter(|_| is_movable(step))?;
        let mut found = None;
        crate::algebra::for_each_step(std::slice::from_ref(step), &mut |step| {
            let ends = step.links().iter().flat_map(|link| [link.tail.clone(), link.head.clone()]);
            let mut vars: Vec<Var> = ends.collect();
            step.exprs().into_iter().for_each(|expr| expr.walk(&mut |part| vars.extend(part.as_var())));
            found = found.take().or(vars.into_iter().find(|var| var.id == id));
        });
        let is_whole = |var: &Var| var.tables().len() == 1 && self.is_stored(var) && !self.is_shared(var);
        found.filter(|var| !var.ty.nullable && !var.ty.missable && is_whole(var))
    }

    fn tabulate_from(&mut self, steps: &mut Vec<Step>, first: usize, var: &Var, rows: f64, read_after: &Vars) {
        let (mut known, mut moved, mut rest) = (Vars::from([var.id]), Vec::new(), Vec::new());
        let run = steps[first..].iter().take_while(|step| is_movable(step)).count();
        for step in &steps[first..first + run] {
            let uses = step.free_vars();
            if !uses.is_empty()
                && uses.is_subset(&known)
                && visible_vars(std::slice::from_ref(step)).iter().all(is_small)
            {
                known.extend(step.defined_vars());
                moved.push(step.clone());
            } else {
                rest.push(step.clone());
            }
        }
        let read = &(read_after | &free_vars(&rest)) | &free_vars(&steps[first + run..]);
        let results = visible_vars(&moved).into_iter().filter(|var| read.contains(&var.id)).collect_vec();
        let mut all = [vec![Step::Scan(var.clone())], moved.clone()].concat();
        let recall = 0.7 + results.len() as f64 * if self.is_large(var) { MISS } else { 0.7 };
        let once = self.estimate(&all).work + self.rows_of(var) * results.len() as f64 * 2.0;
        if once + rows * recall >= rows * self.estimate(&moved).work || !self.fire(Rule::Tabulate) {
            return;
        }
        self.tabulate(&mut all, 1.0, &read);
        let number = self.symbols.tabulations.len();
        let recalled =
            |column, ty: &Type| Expr::new(Op::Recall { tabulation: number, column }, vec![var.expr()], ty.clone());
        let passes = moved
            .iter()
            .any(|step| matches!(step, Step::Filter(_)))
            .then(|| Step::Filter(recalled(0, &Type::known(Kind::Boolean))));
        let lets = (1..)
            .zip(&results)
            .map(|(column, result)| Step::Let { var: result.clone(), value: recalled(column, &result.ty) });
        steps.splice(first..first + run, passes.into_iter().chain(lets).chain(rest).collect_vec());
        self.symbols.tabulations.push(Tabulation { var: var.clone(), steps: all, results });
    }
}

fn is_movable(step: &Step) -> bool {
    let is_done = step.exprs().iter().any(|expr| matches!(expr.op, Op::Recall { .. }));
    (step.is_scalar() || matches!(step, Step::Filter(_))) && !step.is_volatile() && !is_done
}

fn is_small(var: &Var) -> bool {
    var.ty.kind.is_number() || var.ty.kind == Kind::Boolean
}
