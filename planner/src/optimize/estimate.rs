//! How many rows a step gives, and how much work that takes. Work is counted in rows touched.

use quiver_exec::Goal;
use quiver_model::Kind;
use quiver_storage::Path;

use super::{Optimizer, Question};
use crate::algebra::{Expr, Link, Move, Op, Recurse, Step, TableId, TableSource, Var};

const UNKNOWN_ROWS: f64 = 1000.0;
const UNKNOWN_ITEMS: f64 = 4.0;
const UNKNOWN_SELECTIVITY: f64 = 0.4;
/// An unbounded path or recursion is costed as if it had this many steps.
const UNKNOWN_DEPTH: u64 = 8;
/// Keeps products finite.
const MOST_ROWS: f64 = 1e30;

#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub rows: f64,
    pub work: f64,
}

impl Optimizer<'_> {
    pub(super) fn table_rows(&self, table: TableId) -> f64 {
        match &self.symbols.table(table).source {
            TableSource::Temporary(rows) => self.estimate(&rows.steps).rows,
            _ => self.facts.ask(Question::Rows(table)).unwrap_or(UNKNOWN_ROWS),
        }
        .max(1.0)
    }

    pub(super) fn rows_of(&self, var: &Var) -> f64 {
        var.tables().iter().map(|table| self.table_rows(*table)).sum::<f64>().max(1.0)
    }

    pub(super) fn distinct_values(&self, table: TableId, path: &Path) -> f64 {
        let (definition, rows) = (self.symbols.table(table), self.table_rows(table));
        if definition.key == [path.clone()] || matches!(definition.source, TableSource::Temporary(_)) {
            return rows;
        }
        self.facts.ask(Question::DistinctValues(table, path.clone())).unwrap_or(rows).clamp(1.0, rows)
    }

    fn distinct_of(&self, value: &Expr) -> Option<f64> {
        match value.as_var() {
            Some(var) if !var.tables().is_empty() => Some(self.rows_of(&var)),
            _ => value.as_column().map(|(_, table, path)| self.distinct_values(table, path)),
        }
    }

    pub(super) fn items_of(&self, collection: &Expr) -> f64 {
        let known = match &collection.op {
            Op::Literal(value) => value.as_items().map(|items| items.len() as f64),
            Op::Collection => Some(collection.operands.len() as f64),
            Op::Parameter(parameter) => self.facts.ask(Question::ParameterLength(parameter.clone())),
            Op::Constant(index) => self.constant_sizes.get(*index).copied(),
            _ => match (collection.as_call("distinct_items"), collection.as_call("range")) {
                (Some([items]), _) => Some(self.items_of(items)),
                (_, Some([first, last])) => whole(first).zip(whole(last)).map(|(first, last)| last - first + 1.0),
                _ => None,
            },
        };
        known.unwrap_or(UNKNOWN_ITEMS).max(1.0)
    }

    pub(super) fn selectivity(&self, test: &Expr) -> f64 {
        if test.any(&|part| matches!(part.op, Op::Differ | Op::IsIn(_))) {
            return 1.0;
        }
        if let Some([value, list]) = test.as_call("in")
            && let Some(distinct) = self.distinct_of(value)
        {
            return (self.items_of(list) / distinct).min(1.0);
        }
        if let Some([left, right]) = test.as_call("=") {
            let distinct = [left, right].into_iter().filter_map(|side| self.distinct_of(side)).reduce(f64::max);
            // Few distinct values are often skewed, and a sample shows how.
            if let Some(distinct) = distinct.filter(|distinct| *distinct > 100.0 || sampled_var(test).is_none()) {
                return 1.0 / distinct;
            }
        }
        let sampled = sampled_var(test).filter(|var| self.is_stored(var));
        let sampled = sampled.and_then(|var| self.facts.ask(Question::Selectivity(var, test.clone())));
        sampled.unwrap_or_else(|| match test.op {
            Op::Call(function, _) if function.name() == "=" => 0.1,
            Op::Call(function, _) if function.name() == "!=" => 0.95,
            _ => UNKNOWN_SELECTIVITY,
        })
    }

    fn is_stored(&self, var: &Var) -> bool {
        !var.tables().iter().any(|table| matches!(self.symbols.table(*table).source, TableSource::Temporary(_)))
    }

    /// The edges of a table that have both of their keys.
    fn edge_count(&self, edges: TableId) -> f64 {
        let row = Var { id: 0, ty: quiver_model::Type::known(Kind::Reference([edges].into())) };
        let keys = self.symbols.table(edges).ends.iter().flatten().flat_map(|end| end.key.first());
        let keys =
            keys.map(|path| self.symbols.path(row.expr(), path)).filter(|key| key.ty.nullable || key.ty.missable);
        let unknown = keys.filter_map(|key| self.symbols.call("is_unknown", [key]).ok());
        let known = unknown.map(|test| 1.0 - self.facts.ask(Question::Selectivity(row.clone(), test)).unwrap_or(0.0));
        (self.table_rows(edges) * known.product::<f64>()).max(1.0)
    }

    /// The tables that a move leaves and reaches.
    pub(super) fn ends_of(&self, step: &Move) -> [TableId; 2] {
        let ends =
            self.symbols.table(step.edges).ends.as_ref().map_or([0, 0], |ends| ends.each_ref().map(|end| end.vertices));
        if step.backward { [ends[1], ends[0]] } else { ends }
    }

    /// The mean number of edges that `moves` offer from a vertex at which one of them applies.
    fn degree(&self, moves: &[Move]) -> f64 {
        let starts = itertools::Itertools::unique(moves.iter().map(|step| (step.state, self.ends_of(step)[0])));
        let vertices: f64 = starts.map(|(_, table)| self.table_rows(table)).sum();
        moves.iter().map(|step| self.edge_count(step.edges)).sum::<f64>() / vertices.max(1.0)
    }

    /// For each row that a link starts from.
    pub(super) fn link_estimate(&self, link: &Link, starts_at_head: bool, defines_far_end: bool) -> Estimate {
        let far_rows = self.rows_of(if starts_at_head { &link.tail } else { &link.head });
        let degree = self.degree(&link.automata[usize::from(starts_at_head)].moves);
        let Some(path) = &link.path else {
            return if defines_far_end {
                Estimate { rows: degree, work: 1.0 + degree }
            } else {
                Estimate { rows: degree / far_rows, work: 3.0 }
            };
        };
        let last = path.max_hops.unwrap_or(u64::MAX).min(path.min_hops.saturating_add(UNKNOWN_DEPTH));
        let at_depth = |hops: u64| degree.powf(hops as f64).min(MOST_ROWS);
        let mut rows: f64 = (path.min_hops..=last).map(at_depth).sum();
        let mut work = 3.0 * (rows + path.min_hops as f64 * at_depth(path.min_hops).max(1.0));
        if let Some(goal) = path.search {
            let each = match goal {
                Goal::Shortest(count) | Goal::Cheapest(count) => count as f64,
                Goal::AllShortest => UNKNOWN_ITEMS,
            };
            let edges = (far_rows * degree.max(1.0)).min(work);
            (rows, work) = (rows.min(far_rows * each), if defines_far_end { edges } else { 4.0 * edges.sqrt() });
        }
        Estimate { rows: if defines_far_end { rows } else { rows / far_rows }, work: 1.0 + work }
    }

    /// For steps in their final order, run once.
    pub(super) fn estimate(&self, steps: &[Step]) -> Estimate {
        steps.iter().fold(Estimate { rows: 1.0, work: 0.0 }, |before, step| {
            let own = self.step_estimate(step, before.rows);
            Estimate { rows: own.rows.min(MOST_ROWS), work: (before.work + own.work).min(MOST_ROWS) }
        })
    }

    pub(super) fn step_estimate(&self, step: &Step, rows: f64) -> Estimate {
        let per_row = |each: Estimate| Estimate { rows: rows * each.rows, work: rows * each.work };
        let times = |factor: f64| per_row(Estimate { rows: factor, work: factor.max(1.0) });
        match step {
            Step::Scan(var) => times(self.rows_of(var)),
            Step::Lookup { var, keys } => {
                let distinct: f64 = keys.iter().map(|(path, _)| self.distinct_values(var.tables()[0], path)).product();
                let each = (self.rows_of(var) / distinct).max(1.0);
                per_row(Estimate { rows: each, work: 2.0 + each })
            }
            Step::Filter(test) => times(self.selectivity(test)),
            Step::Unnest { collection, .. } => times(self.items_of(collection)),
            Step::Apply(steps) => per_row(self.estimate(steps)),
            Step::Optional { steps, .. } => {
                let each = self.estimate(steps);
                per_row(Estimate { rows: each.rows.max(1.0), work: each.work + 1.0 })
            }
            Step::Exists { steps, .. } => per_row(Estimate { rows: 1.0, work: self.estimate(steps).work + 1.0 }),
            Step::HashJoin { steps, keys, .. } => {
                let other = self.estimate(steps);
                let distinct = keys.iter().filter_map(|(_, key)| self.distinct_of(key)).product::<f64>();
                let joined =
                    if distinct > 1.0 { rows * (other.rows / distinct).max(1.0) } else { rows.max(other.rows) };
                Estimate { rows: joined, work: other.work + 3.0 * (rows + other.rows) }
            }
            Step::Union { branches, .. } => {
                let each = branches.iter().map(|(steps, _)| self.estimate(steps));
                each.fold(Estimate { rows: 0.0, work: 0.0 }, |sum, it| Estimate {
                    rows: sum.rows + it.rows,
                    work: sum.work + it.work,
                })
            }
            Step::Aggregate { keys, .. } => {
                let groups: f64 = keys.iter().map(|(_, key)| self.distinct_of(key).unwrap_or(rows)).product();
                Estimate { rows: groups.min(rows).max(1.0), work: 3.0 * rows }
            }
            Step::Limit { count, .. } => Estimate {
                rows: count.as_ref().and_then(whole).map_or(rows, |count| rows.min(count.max(1.0))),
                work: 0.0,
            },
            Step::Sort(_) | Step::Window(_) => Estimate { rows, work: 5.0 * rows },
            Step::Link(link) => per_row(self.link_estimate(link, link.starts_at_head, link.defines_far_end)),
            Step::Expand(expand) => times(self.degree(&expand.moves)),
            Step::Recurse(recurse) => per_row(self.recursion_estimate(recurse)),
            Step::Let { .. } | Step::Spread { .. } => times(1.0),
        }
    }

    fn recursion_estimate(&self, recurse: &Recurse) -> Estimate {
        let each = self.estimate(&recurse.step);
        let bound = recurse.onward.iter().find_map(|test| whole(test.as_call("<")?.last()?));
        let depth = bound.map_or(UNKNOWN_DEPTH, |bound| (bound as u64).min(UNKNOWN_DEPTH));
        let stepped: f64 = (0..depth).map(|depth| each.rows.powf(depth as f64).min(MOST_ROWS)).sum();
        Estimate { rows: 1.0 + stepped * each.rows, work: stepped * (each.work + 2.0) }
    }
}

pub(super) fn whole(expr: &Expr) -> Option<f64> {
    expr.as_literal()?.as_integer().map(|integer| integer as f64)
}

/// The one row that a test looks at, if it can be tried on a sample of them.
fn sampled_var(test: &Expr) -> Option<Var> {
    let mut vars = Vec::new();
    test.walk(&mut |part| vars.extend(part.as_var()));
    let var = itertools::Itertools::all_equal_value(&mut vars.into_iter()).ok()?;
    (!var.tables().is_empty() && !test.is_volatile() && !test.any(&|part| matches!(part.op, Op::Constant(_))))
        .then_some(var)
}
