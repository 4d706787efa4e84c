//! Turns a link that lists paths into a loop that follows one edge at a time and carries only what is used.
//!
//! `skip-repeat-checks` leaves out the arrays that guard against repeats where the edges have no cycle, since then no
//! path can repeat anything.

use itertools::Itertools;
use quiver_model::{Kind, Result, Type, Value};

use super::{Optimizer, Question, Rule};
use crate::algebra::{Expand, Expr, Link, Move, Op, Pace, PathLink, Recurse, Repeats, State, Step, TableId, Var};

/// The vertices that a path this short must avoid are a column each, which is faster than an array.
const MOST_HOPS_IN_COLUMNS: u64 = 4;

impl Optimizer<'_> {
    pub(super) fn unroll_paths(&mut self, steps: &mut Vec<Step>) -> Result<()> {
        for mut step in std::mem::take(steps) {
            step.subplans_mut().into_iter().try_for_each(|inner| self.unroll_paths(inner))?;
            match &mut step {
                Step::Link(link) if let Some(path) = link.path.clone() => {
                    let path = PathLink { repeats: self.unchecked_repeats(link, &path), ..path };
                    if path.search.is_none() {
                        steps.extend(self.unroll(link, path)?);
                    } else {
                        steps.push(Step::Link(Box::new(Link { path: Some(path), ..*link.clone() })));
                    }
                }
                _ => steps.push(step),
            }
        }
        Ok(())
    }

    /// What needs no guard along the path: what may repeat, and what cannot.
    fn unchecked_repeats(&self, link: &Link, path: &PathLink) -> Repeats {
        let moves = &link.automaton().moves;
        if path.repeats == Repeats::ANY || !self.is_on(Rule::SkipRepeatChecks) {
            return path.repeats;
        }
        if path.search.is_none() && self.has_no_cycle(moves) && self.fire(Rule::SkipRepeatChecks) {
            return Repeats::ANY;
        }
        // An edge recurs without its vertices only if its keys match several rows.
        let mut vertices = moves.iter().flat_map(|step| self.ends_of(step));
        let has_simple_edges =
            path.repeats == Repeats::NONE && vertices.all(|table| self.facts.holds(Question::HasUniqueKeys(table)));
        if has_simple_edges { Repeats::OF_EDGES } else { path.repeats }
    }

    /// Whether the moves between tables have no cycle, and within each table there is just one, over acyclic edges.
    fn has_no_cycle(&self, moves: &[Move]) -> bool {
        let hops = moves.iter().map(|step| (self.ends_of(step), step.edges, step.backward)).unique();
        let (within, mut between): (Vec<_>, Vec<_>) = hops.partition(|([from, to], ..)| from == to);
        while let Some(first) =
            between.iter().position(|([from, _], ..)| !between.iter().any(|([_, to], ..)| to == from))
        {
            between.swap_remove(first);
        }
        between.is_empty()
            && within.iter().map(|(ends, ..)| ends).all_unique()
            && within.iter().all(|(_, edges, _)| self.facts.holds(Question::IsAcyclic(*edges)))
    }

    fn unroll(&mut self, link: &Link, path: PathLink) -> Result<Vec<Step>> {
        let ((near, far), automaton) = (link.ends(), link.automaton());
        let passed: Vec<TableId> =
            automaton.moves.iter().flat_map(|step| self.ends_of(step)).chain(near.tables().iter().copied()).collect();
        let (at, reached) = (self.symbols.reference("at", passed.clone()), self.symbols.reference("next", passed));
        let start = near.expr().cast(&at.ty);
        let mut state = vec![State { var: at.clone(), first: start.clone(), next: reached.expr() }];
        let (mut onward, mut tests, mut results) = (Vec::new(), Vec::new(), Vec::new());
        let count = |number: u64| Expr::literal(i64::try_from(number).unwrap_or(i64::MAX));
        let bigint = Type::known(Kind::BigInt);

        if path.hops.is_some() || path.min_hops > 0 || path.max_hops.is_some() {
            let hops = path.hops.clone().unwrap_or_else(|| self.symbols.var("hops", bigint.clone()));
            onward.extend(path.max_hops.map(|max| self.symbols.call("<", [hops.expr(), count(max)])).transpose()?);
            if path.min_hops > 0 {
                tests.push(self.symbols.call(">=", [hops.expr(), count(path.min_hops)])?);
            }
            let next = self.symbols.call("+", [hops.expr(), count(1)])?.cast(&bigint);
            state.push(State { var: hops, first: count(0), next });
        }
        let mut automaton_state = None;
        if automaton.accepting.len() > 1 {
            let (current, next) = (self.symbols.var("state", bigint.clone()), self.symbols.var("next_state", bigint));
            let accepting = Expr::literal(Value::Array(
                automaton.accepting.iter().map(|accepts| Value::Boolean(*accepts)).collect(),
            ));
            tests.push(self.symbols.call("get_item", [accepting, current.expr()])?);
            automaton_state = Some((current.expr(), next.clone()));
            state.push(State { var: current, first: count(0), next: next.expr() });
        }
        let (mut guards, mut guards_by_list) = (Vec::new(), !path.repeats.vertices);
        if let Some(most @ ..=MOST_HOPS_IN_COLUMNS) =
            path.max_hops.filter(|_| guards_by_list && path.vertices.is_none())
        {
            let mut earlier = vec![at.clone()];
            for _ in 1..most {
                let var = self.symbols.var("earlier", at.ty.clone());
                state.push(State { var: var.clone(), first: start.clone(), next: earlier[earlier.len() - 1].expr() });
                earlier.push(var);
            }
            guards
                .extend(earlier.iter().map(|it| Step::Filter(Expr::test(Op::Differ, vec![reached.expr(), it.expr()]))));
            guards_by_list = false;
        }
        let mut list = |name: &str, wanted: &Option<Var>, is_guard: bool, first: Vec<Expr>, last: &Var| {
            (wanted.is_some() || is_guard)
                .then(|| {
                    let var = self.symbols.var(name, Type::known(Kind::array(last.ty.clone())));
                    let next = Expr::new(Op::Append, vec![var.expr(), last.expr()], var.ty.clone());
                    state.push(State {
                        first: Expr::new(Op::Collection, first, var.ty.clone()),
                        next,
                        var: var.clone(),
                    });
                    results.extend(wanted.iter().map(|wanted| Step::Let {
                        var: wanted.clone(),
                        value: link.tail_first(&var).cast(&wanted.ty),
                    }));
                    var.expr()
                })
                .filter(|_| is_guard)
        };
        let visited_vertices = list("vertices", &path.vertices, guards_by_list, vec![start], &reached);
        let visited_edges = list("edges", &path.edges, !path.repeats.edges, Vec::new(), &link.edge);
        if let Some(cost) = &path.cost {
            let total = path
                .total_cost
                .clone()
                .unwrap_or_else(|| self.symbols.var("cost", quiver_exec::path_cost_type(&cost.ty)));
            let own = Expr::new(Op::EdgeCost, vec![cost.clone()], total.ty.clone());
            let zero = if total.ty.kind == Kind::Double { Expr::literal(0.0) } else { count(0) };
            let next = self.symbols.call("+", [total.expr(), own])?.cast(&total.ty);
            state.push(State { first: zero.cast(&total.ty), next, var: total });
        }

        if !link.defines_far_end {
            tests.push(self.symbols.call("not", [Expr::test(Op::Differ, vec![at.expr(), far.expr()])])?);
        } else {
            if at.tables().iter().any(|table| !far.tables().contains(table)) {
                tests.push(Expr::test(Op::IsIn(far.tables().to_vec()), vec![at.expr()]));
            }
            results.push(Step::Let { var: far.clone(), value: at.expr().cast(&far.ty) });
        }
        let expand = Expand {
            moves: automaton.moves.clone(),
            from: at.expr(),
            to: None,
            state: automaton_state,
            visited_vertices,
            visited_edges,
            vertex: Some(reached),
            edge: link.edge.clone(),
        };
        let step = [Step::Expand(Box::new(expand))].into_iter().chain(guards).chain(path.edge_steps).collect();
        let recurse = Step::Recurse(Box::new(Recurse { state, step, onward, pace: Pace::Free, across: None }));
        // The ends may be MISSING, after a LEFT MATCH that a filter has yet to see.
        let unknown_ends = [near, far].into_iter().filter(|end| end.ty.missable || end.ty.nullable);
        let are_known =
            unknown_ends.map(|end| Step::Filter(Expr::test(Op::IsIn(end.tables().to_vec()), vec![end.expr()])));
        Ok(are_known.chain([recurse]).chain(tests.into_iter().map(Step::Filter)).chain(results).collect())
    }
}
