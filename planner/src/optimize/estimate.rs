//! How many rows a step gives, and how much work that takes. Work is counted in rows touched.

use quiver_exec::Goal;
use quiver_model::Kind;
use quiver_storage::Path;

use super::{Optimizer, Question};
use crate::algebra::{Expr, Link, Move, Op, Pace, Recurse, Step, TableId, TableSource, Tabulation, Var, VarId, Vars};

const UNKNOWN_ROWS: f64 = 1000.0;
const UNKNOWN_ITEMS: f64 = 4.0;
const UNKNOWN_SELECTIVITY: f64 = 0.4;
/// An unbounded path or recursion is costed as if it had this many steps.
pub(super) const UNKNOWN_DEPTH: u64 = 8;
/// Rows of a table larger than this are out of the cache, and reading one out of order costs `MISS`.
const CACHED_ROWS: f64 = 500_000.0;
pub(super) const MISS: f64 = 3.0;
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
        if let TableSource::Temporary(built) = &definition.source {
            return self
                .distinct_of(&self.symbols.path(built.value.clone(), path))
                .map_or(rows, |count| count.min(rows));
        }
        if definition.key == [path.clone()] {
            return rows;
        }
        self.facts.ask(Question::DistinctValues(table, path.clone())).unwrap_or(rows).clamp(1.0, rows)
    }

    fn distinct_of(&self, value: &Expr) -> Option<f64> {
        match value.as_var() {
            _ if let (Op::Alike(path), Some(row)) = (&value.op, value.operands.first().and_then(Expr::as_var)) => {
                Some(self.distinct_values(row.tables()[0], path))
            }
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
        if let Op::Recall { tabulation, .. } = test.op {
            let Tabulation { var, steps, .. } = &self.symbols.tabulations[tabulation];
            return self.estimate(steps).rows / self.rows_of(var);
        }
        if let Some(share) = test.vars().first().and_then(|var| self.shares_found.borrow().get(var).copied()) {
            return if test.as_call("not").is_some() { (1.0 - share).max(0.1) } else { share };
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

    pub(super) fn is_stored(&self, var: &Var) -> bool {
        !var.tables().iter().any(|table| matches!(self.symbols.table(*table).source, TableSource::Temporary(_)))
    }

    pub(super) fn is_large(&self, var: &Var) -> bool {
        !var.tables().is_empty() && self.rows_of(var) > CACHED_ROWS
    }

    /// The variable of a large table, once for each time that `expr` reads one.
    pub(super) fn large_rows_read(&self, expr: &Expr) -> Vec<VarId> {
        let mut read = Vec::new();
        expr.walk(&mut |part| {
            if matches!(part.op, Op::Fetch(_) | Op::Degree(_)) {
                read.extend(part.operands[0].as_var().filter(|var| self.is_large(var)).map(|var| var.id));
            }
        });
        read
    }

    /// What it costs to get at a vertex's list: a miss for its offsets, and one for its entries.
    pub(super) fn list_misses(&self, vertex: &Var, scanned: Option<VarId>) -> f64 {
        if Some(vertex.id) != scanned && self.is_large(vertex) { 2.0 * MISS } else { 0.0 }
    }

    /// For each row that a step is given: its reads out of order, and the strings that it copies.
    fn reading_work(&self, step: &Step) -> f64 {
        let (scanned, mut work) = (self.scanned.get(), 0.0);
        for expr in step.exprs() {
            work += MISS * self.large_rows_read(expr).into_iter().filter(|var| Some(*var) != scanned).count() as f64;
            expr.walk(&mut |part| {
                work += if matches!((&part.op, &part.ty.kind), (Op::Fetch(_), Kind::String | Kind::Any)) {
                    3.0
                } else {
                    0.0
                }
            });
        }
        work + step.links().last().map_or(0.0, |link| self.list_misses(link.ends().0, scanned))
    }

    /// Notes on each link how much busier than the mean its end is, if the query names that end. People ask about the
    /// vertices that occur often, and a plan that is good for a hub costs little for the others.
    pub(super) fn expect_crowds(&self, steps: &mut [Step], named: &Vars) {
        let tests =
            steps.iter().filter_map(|step| if let Step::Filter(test) = step { test.as_call("=") } else { None });
        let columns = tests
            .flat_map(|sides| [(&sides[0], &sides[1]), (&sides[1], &sides[0])])
            .filter(|(_, other)| other.vars().is_empty());
        let columns = columns.filter_map(|(own, _)| own.as_column());
        let picked = columns.filter(|(var, table, path)| self.distinct_values(*table, path) * 4.0 > self.rows_of(var));
        let named: Vars = picked.map(|(var, ..)| var.id).chain(named.iter().copied()).collect();
        for step in steps {
            step.subplans_mut().into_iter().for_each(|inner| self.expect_crowds(inner, &named));
            if let Step::Link(link) = step {
                let sides =
                    [&link.tail, &link.head].into_iter().zip(&link.automata).filter(|(end, _)| named.contains(&end.id));
                let first_moves =
                    sides.flat_map(|(_, automaton)| automaton.moves.iter().filter(|step| step.state == 0));
                link.crowding = first_moves.map(|step| self.crowding(step)).fold(1.0, f64::max) as u32;
            }
        }
    }

    fn crowding(&self, step: &Move) -> f64 {
        let key =
            self.symbols.table(step.edges).ends.as_ref().and_then(|ends| ends[usize::from(step.backward)].key.first());
        let crowd = key.and_then(|path| self.facts.ask(Question::Crowding(step.edges, path.clone())));
        crowd.unwrap_or(0.0) / self.degree(std::slice::from_ref(step)).max(1.0)
    }

    /// The edges of a table that have both of their keys.
    pub(super) fn edge_count(&self, edges: TableId) -> f64 {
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

    /// Whether to start at the head, if from one side there is at most about one edge for each vertex.
    pub(super) fn single_side(&self, link: &Link) -> Option<bool> {
        [false, true].into_iter().find(|at_head| self.degree(&link.automata[usize::from(*at_head)].moves) <= 1.0)
    }

    /// For each row that a link starts from.
    pub(super) fn link_estimate(&self, link: &Link, starts_at_head: bool, defines_far_end: bool) -> Estimate {
        let Estimate { rows, work } = self.mean_link_estimate(link, starts_at_head, defines_far_end);
        let crowding = f64::from(link.crowding);
        let has_search = link.path.as_ref().is_some_and(|path| path.search.is_some());
        if has_search {
            Estimate { rows, work }
        } else {
            Estimate { rows: rows * crowding, work: work + rows * (crowding - 1.0) }
        }
    }

    fn mean_link_estimate(&self, link: &Link, starts_at_head: bool, defines_far_end: bool) -> Estimate {
        let far_rows = self.rows_of(if starts_at_head { &link.tail } else { &link.head });
        let degree = self.degree(&link.automata[usize::from(starts_at_head)].moves);
        let Some(path) = &link.path else {
            return if defines_far_end {
                Estimate { rows: degree, work: 1.0 + degree }
            } else {
                Estimate { rows: degree / far_rows, work: if self.single_side(link).is_some() { 2.0 } else { 3.0 } }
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
        let outer = self.scanned.get();
        if let Some(Step::Scan(var) | Step::OwnScan(var)) = steps.first() {
            self.scanned.set(Some(var.id));
        }
        let estimate = steps.iter().fold(Estimate { rows: 1.0, work: 0.0 }, |before, step| {
            let own = self.step_estimate(step, before.rows);
            let work = before.work + own.work + before.rows * self.reading_work(step);
            Estimate { rows: own.rows.min(MOST_ROWS), work: work.min(MOST_ROWS) }
        });
        self.scanned.set(outer);
        estimate
    }

    pub(super) fn step_estimate(&self, step: &Step, rows: f64) -> Estimate {
        let per_row = |each: Estimate| Estimate { rows: rows * each.rows, work: rows * each.work };
        let times = |factor: f64| per_row(Estimate { rows: factor, work: factor.max(1.0) });
        match step {
            Step::Scan(var) | Step::OwnScan(var) => times(self.rows_of(var)),
            Step::Receive(fragment) => self.estimate(&fragment.steps),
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
                per_row(Estimate { rows: each.rows.max(1.0), work: each.work + 1.0 + each.rows.max(1.0) })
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
            Step::Intersect(links) => {
                let [anchor, other] =
                    links.each_ref().map(|link| self.link_estimate(link, link.starts_at_head, true).rows);
                let common = anchor * other / self.rows_of(links[0].ends().1);
                per_row(Estimate { rows: common, work: intersection_work(other.min(16.0 * anchor)) + common })
            }
            Step::Expand(expand) => times(self.degree(&expand.moves)),
            Step::Recurse(recurse) => per_row(self.recursion_estimate(recurse)),
            Step::Let { .. } | Step::Spread { .. } => times(1.0),
        }
    }

    fn recursion_estimate(&self, recurse: &Recurse) -> Estimate {
        let each = self.estimate(&recurse.step);
        let bound = recurse.onward.iter().find_map(|test| whole(test.as_call("<")?.last()?));
        let depth = bound.map_or(UNKNOWN_DEPTH, |bound| (bound as u64).min(UNKNOWN_DEPTH));
        let mut stepped: f64 = (0..depth).map(|depth| each.rows.powf(depth as f64).min(MOST_ROWS)).sum();
        if recurse.pace != Pace::Free {
            let moving = recurse.state.iter().filter(|state| !state.is_stable());
            let states = moving.map(|state| self.distinct_of(state.next.without_casts())).product::<Option<f64>>();
            stepped = states.map_or(stepped, |states| stepped.min(states));
        }
        Estimate { rows: 1.0 + stepped * each.rows, work: stepped * (each.work + 2.0) }
    }
}

/// For one row whose list has `entries`. Testing one against a bitmap is much less than making a row of it.
pub(super) fn intersection_work(entries: f64) -> f64 {
    10.0 + 0.25 * entries
}

pub(super) fn whole(expr: &Expr) -> Option<f64> {
    expr.as_literal()?.as_integer().map(|integer| integer as f64)
}

/// The one row that a test looks at, if it can be tried on a sample of them.
fn sampled_var(test: &Expr) -> Option<Var> {
    let mut vars = Vec::new();
    test.walk(&mut |part| vars.extend(part.as_var()));
    let var = itertools::Itertools::all_equal_value(&mut vars.into_iter()).ok()?;
    (!var.tables().is_empty()
        && !test.is_volatile()
        && !test.any(&|part| matches!(part.op, Op::Constant(_) | Op::Recall { .. })))
    .then_some(var)
}
