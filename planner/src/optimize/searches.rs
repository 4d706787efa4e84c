//! `reach`, `shortest` and `cheapest`: asks what the rest of the query needs of a path, and searches for just that.
//!
//! The paths from one row to one far end differ only in the path's own variables. If later steps cannot tell how many
//! of them there are, one will do. If they keep only the first k by length or by a sum of weights, the k best will do.
//! The later steps stay as they are, so they still make the final choice.

use std::collections::HashMap;

use quiver_exec::{AggregateFunction, Goal};
use quiver_model::{Error, Result};

use super::{Optimizer, Question, Rule};
use crate::algebra::{Aggregate, Expr, Link, Op, PathLink, Relation, SortKey, Step, Var, VarId, Vars};
use crate::algebra::{for_each_step, map_exprs};

#[derive(Clone, PartialEq)]
enum Measure {
    Hops,
    /// The sum of this over the link's edge.
    Cost(Expr),
}

/// The paths that are enough, for each row and far end.
#[derive(Clone)]
struct Need {
    /// Without one, any paths will do.
    measure: Option<Measure>,
    count: u64,
    /// Also every path that ties with the best.
    with_ties: bool,
}

impl Need {
    const ANY_ONE: Self = Self { measure: None, count: 1, with_ties: false };

    fn best(measure: Measure) -> Self {
        Self { measure: Some(measure), ..Self::ANY_ONE }
    }

    fn and(self, other: Self) -> Option<Self> {
        let is_conflict = self.measure.as_ref().zip(other.measure.as_ref()).is_some_and(|(own, other)| own != other);
        let (count, with_ties) = (self.count.max(other.count), self.with_ties || other.with_ties);
        (!is_conflict).then(|| Self { measure: self.measure.or(other.measure), count, with_ties })
    }
}

/// The steps that the rows of a plan go on to, and what then becomes of them.
#[derive(Clone)]
struct Sequel {
    steps: Vec<Step>,
    /// Whether all that matters after them is if there is a row.
    ends_in_exists: bool,
    /// What is read after them.
    results: Vec<Expr>,
}

impl Optimizer<'_> {
    pub(super) fn choose_searches(&mut self, relation: &mut Relation) -> Result<()> {
        let sequel = Sequel { steps: Vec::new(), ends_in_exists: false, results: vec![relation.value.clone()] };
        self.search_in(&mut relation.steps, &sequel)
    }

    fn search_in(&self, steps: &mut [Step], outer: &Sequel) -> Result<()> {
        for position in 0..steps.len() {
            if !holds_path(&steps[position]) {
                continue;
            }
            let sequel = Sequel { steps: [&steps[position + 1..], &outer.steps].concat(), ..outer.clone() };
            let after = |results: Vec<(Var, Expr)>| {
                let lets = results.into_iter().map(|(var, value)| Step::Let { var, value });
                Sequel { steps: lets.chain(sequel.steps.iter().cloned()).collect(), ..sequel.clone() }
            };
            let alone = |ends_in_exists, results| Sequel { steps: Vec::new(), ends_in_exists, results };
            match &mut steps[position] {
                Step::Apply(inner) => self.search_in(inner, &sequel)?,
                Step::Optional { steps, results } => self.search_in(steps, &after(results.clone()))?,
                Step::Exists { steps, .. } => self.search_in(steps, &alone(true, Vec::new()))?,
                Step::Union { branches, vars } => {
                    for (steps, values) in branches {
                        self.search_in(steps, &after(vars.iter().cloned().zip(values.clone()).collect()))?;
                    }
                }
                step => {
                    let own = alone(false, step.exprs().into_iter().cloned().collect());
                    step.subplans_mut().into_iter().try_for_each(|inner| self.search_in(inner, &own))?;
                    if let Step::Link(link) = step {
                        self.choose_search(link, &sequel)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn choose_search(&self, link: &mut Link, sequel: &Sequel) -> Result<()> {
        let Some(path) = link.path.as_ref().filter(|path| path.search.is_none()) else { return Ok(()) };
        if !path.is_endless() && self.has_one_path_per_pair(link) {
            return Ok(());
        }
        let need = Reader::new(self, link, path).need(&sequel.steps, sequel);
        // An endless walk cannot be listed, so for it the search is no option but the meaning.
        let fire = |rule| self.fire(rule) || path.is_endless();
        let (goal, cost) = match need {
            Some(Need { measure: None, .. }) if fire(Rule::Reach) => (Goal::Shortest(1), None),
            Some(Need { measure: Some(Measure::Hops), count, with_ties })
                if (!with_ties || count == 1) && fire(Rule::Shortest) =>
            {
                (if with_ties { Goal::AllShortest } else { Goal::Shortest(count) }, None)
            }
            Some(Need { measure: Some(Measure::Cost(cost)), count, with_ties: false })
                if self.is_on(Rule::Cheapest) && self.may_search_by(&cost, link, path)? && fire(Rule::Cheapest) =>
            {
                (Goal::Cheapest(count), Some(cost))
            }
            _ if path.is_endless() => {
                let message = "a WALK with no upper bound has endlessly many paths; give it a bound or a selector, or \
                               ask only about its ends, under DISTINCT or EXISTS";
                return Err(Error::invalid(message).at(path.place));
            }
            _ => return Ok(()),
        };
        if let Some(path) = &mut link.path {
            path.search = Some(goal);
            path.cost = cost.or(path.cost.take());
        }
        Ok(())
    }

    /// In a forest there is nothing for a search to leave out, and listing paths needs no record of where it has been.
    fn has_one_path_per_pair(&self, link: &Link) -> bool {
        let (moves, path) = (link.automata[0].moves.as_slice(), link.path.as_ref());
        matches!(moves, [only] if self.ends_of(only)[0] == self.ends_of(only)[1]
            && self.edge_count(only.edges) <= self.table_rows(self.ends_of(only)[0])
            && path.is_some_and(|path| path.vertices.is_none() && path.edges.is_none())
            && self.is_on(Rule::SkipRepeatChecks)
            && self.facts.holds(Question::IsForest(only.edges)))
    }

    /// A search is right only if no weight is negative or unknown, whatever the query's `ABS` hints.
    fn may_search_by(&self, cost: &Expr, link: &Link, path: &PathLink) -> Result<bool> {
        // The sum over no edges is NULL, which `MIN` skips, and which sorts before a cycle that costs nothing.
        let has_free_rivals = path.min_hops == 0 && path.repeats.vertices;
        if path.cost.as_ref() == Some(cost) {
            return Ok(!path.is_endless() && !has_free_rivals);
        }
        let is_fixed = cost.volatility() == quiver_functions::Volatility::Immutable
            && !cost.any(&|part| matches!(part.op, Op::Parameter(_) | Op::Constant(_)));
        if path.cost.is_some() || path.is_endless() || has_free_rivals || !is_fixed {
            return Ok(false);
        }
        let at_least_zero = self.symbols.call(">=", [cost.clone(), Expr::literal(0)])?;
        let is_finite = self.symbols.call("<=", [cost.clone(), Expr::literal(f64::MAX)])?;
        Ok(self
            .facts
            .holds(Question::AllPass(link.edge.clone(), self.symbols.call("and", [at_least_zero, is_finite])?)))
    }
}

fn holds_path(step: &Step) -> bool {
    let mut found = false;
    for_each_step(std::slice::from_ref(step), &mut |step| {
        found |= matches!(step, Step::Link(link) if link.path.is_some())
    });
    found
}

/// Follows one path's variables through the steps after its link.
#[derive(Clone)]
struct Reader<'a> {
    optimizer: &'a Optimizer<'a>,
    link: &'a Link,
    path: &'a PathLink,
    /// The variables whose values depend on which path it is.
    dependent: Vars,
    measures: HashMap<VarId, Measure>,
    /// The variables that are the path's array of edges.
    edge_lists: Vars,
}

impl<'a> Reader<'a> {
    fn new(optimizer: &'a Optimizer<'a>, link: &'a Link, path: &'a PathLink) -> Self {
        let hops = path.hops.iter().map(|hops| (hops.id, Measure::Hops));
        let cost = path.total_cost.iter().zip(&path.cost).map(|(total, cost)| (total.id, Measure::Cost(cost.clone())));
        let (dependent, edge_lists) =
            (path.outputs().map(|var| var.id).collect(), path.edges.iter().map(|var| var.id).collect());
        Self { optimizer, link, path, dependent, measures: hops.chain(cost).collect(), edge_lists }
    }

    fn depends(&self, expr: &Expr) -> bool {
        expr.uses_any(&self.dependent)
    }

    /// `None` if every path may matter.
    fn need(mut self, steps: &[Step], sequel: &Sequel) -> Option<Need> {
        let mut need = Need::ANY_ONE;
        for (position, step) in steps.iter().enumerate() {
            let rest = &steps[position + 1..];
            match step {
                _ if step.is_volatile() => return None,
                Step::Aggregate { keys, aggregates } => {
                    let own =
                        aggregates.iter().map(|(var, aggregate)| self.aggregate_need(var, aggregate, rest, sequel));
                    let need = own.into_iter().try_fold(need, |need, own| need.and(own?));
                    return need.filter(|_| !keys.iter().any(|(_, key)| self.depends(key)));
                }
                Step::Sort(keys) if keys.iter().any(|key| self.depends(&key.value)) => {
                    return need.and(self.first_need(keys, rest)?);
                }
                Step::Limit { .. } | Step::Window(_) | Step::Recurse(_) => return None,
                _ if step.free_vars().is_disjoint(&self.dependent) => {}
                Step::Filter(test) => need = need.and(self.filter_need(test)?)?,
                _ if step.is_scalar() => self.follow(step),
                _ => return None,
            }
        }
        sequel.ends_in_exists.then_some(need)
    }

    /// Notes what a step that computes from the path gives.
    fn follow(&mut self, step: &Step) {
        match step {
            Step::Let { var, value } => {
                self.measures.extend(self.measure(value).map(|measure| (var.id, measure)));
                if self.is_edge_list(value) {
                    self.edge_lists.insert(var.id);
                }
            }
            Step::Apply(inner) => self.measures.extend(self.sum_over_edges(inner)),
            _ => {}
        }
        self.dependent.extend(step.defined_vars());
    }

    fn is_edge_list(&self, expr: &Expr) -> bool {
        expr.as_var().is_some_and(|var| self.edge_lists.contains(&var.id))
    }

    /// Recognises `FROM p.Edges e SELECT VALUE SUM(weight)`, and the like with `COUNT(*)`.
    fn sum_over_edges(&self, steps: &[Step]) -> Option<(VarId, Measure)> {
        let [Step::Unnest { collection, item, position: None }, Step::Aggregate { aggregates, .. }] = steps else {
            return None;
        };
        let [(total, aggregate)] = aggregates.as_slice() else { return None };
        let is_weight = aggregate.function == AggregateFunction::Sum && aggregate.argument.vars() == [item.id].into();
        let measure = match () {
            () if *aggregate == Aggregate::count_rows() => Measure::Hops,
            () if is_weight => Measure::Cost(aggregate.argument.substitute(&[(item.clone(), self.link.edge.expr())])),
            () => return None,
        };
        self.is_edge_list(collection).then_some((total.id, measure))
    }

    /// What `expr` grows with, as long as no weight is negative.
    fn measure(&self, expr: &Expr) -> Option<Measure> {
        if let Some([inner]) = expr.as_call("abs") {
            return self.measure(inner);
        }
        if let Some([list]) = ["len", "array_count"].into_iter().find_map(|name| expr.as_call(name)) {
            let is_vertex_list = self.path.vertices.as_ref().is_some_and(|vertices| vertices.expr() == *list);
            return (self.is_edge_list(list) || is_vertex_list).then_some(Measure::Hops);
        }
        self.measures.get(&expr.as_var()?.id).cloned()
    }

    /// A filter is harmless if, whenever a path passes it, every shorter one does too.
    fn filter_need(&self, test: &Expr) -> Option<Need> {
        if !self.depends(test) {
            return Some(Need::ANY_ONE);
        }
        if let Some(parts) = test.as_call("and").or(test.as_call("or")) {
            return parts.iter().try_fold(Need::ANY_ONE, |need, part| need.and(self.filter_need(part)?));
        }
        let (operator, [length, bound]) =
            ["=", "<", "<="].into_iter().find_map(|name| Some((name, test.as_call(name)?)))?
        else {
            return None;
        };
        if self.measure(length)? != Measure::Hops || self.depends(bound) {
            return None;
        }
        let is_hops = length.as_var().is_some_and(|var| self.measures.contains_key(&var.id));
        match operator {
            // Where no vertex repeats, the path of no edges has no rival between its ends.
            "=" if is_hops && *bound == Expr::literal(0) && !self.path.repeats.vertices => Some(Need::ANY_ONE),
            "=" if *bound != Expr::literal(0) => None,
            _ => Some(Need::best(Measure::Hops)),
        }
    }

    /// For a sort by the path that a limit follows.
    fn first_need(&self, keys: &[SortKey], rest: &[Step]) -> Option<Need> {
        let Step::Limit { count, offset } = rest.first()? else { return None };
        let literal = |expr: &Expr| u64::try_from(expr.as_literal()?.as_integer()?).ok();
        let count = literal(count.as_ref()?)?.saturating_add(offset.as_ref().map_or(Some(0), literal)?).max(1);
        let mut by_path = keys.iter().filter(|key| self.depends(&key.value));
        let first = by_path.next().filter(|key| !key.descending)?;
        Some(Need { measure: Some(self.measure(&first.value)?), count, with_ties: by_path.next().is_some() })
    }

    fn aggregate_need(&self, result: &Var, aggregate: &Aggregate, rest: &[Step], sequel: &Sequel) -> Option<Need> {
        if aggregate.filter.as_ref().is_some_and(|filter| self.depends(filter)) {
            return None;
        }
        match aggregate.function {
            _ if aggregate.ignores_repeats && !self.depends(&aggregate.argument) => Some(Need::ANY_ONE),
            AggregateFunction::Min => self.measure(&aggregate.argument).map(Need::best),
            AggregateFunction::Collect { .. } => {
                let escapes = sequel.results.iter().any(|expr| expr.vars().contains(&result.id));
                self.members_need(result, &aggregate.argument, rest).filter(|_| !escapes)
            }
            _ => None,
        }
    }

    /// What `steps` need of the members of a group. They may read it only by subqueries that start by unnesting it.
    fn members_need(&self, group: &Var, member: &Expr, steps: &[Step]) -> Option<Need> {
        let mut readers = steps.iter().filter(|step| step.free_vars().contains(&group.id));
        readers.try_fold(Need::ANY_ONE, |need, step| {
            let (Step::Apply(inner) | Step::Exists { steps: inner, .. }) = step else { return None };
            let (Step::Unnest { collection, item, position: None }, rest) = inner.split_first()? else { return None };
            if *collection != group.expr() || crate::algebra::free_vars(rest).contains(&group.id) {
                return None;
            }
            let mut rest = rest.to_vec();
            map_exprs(&mut rest, &mut |expr| self.with_member(expr, item, member));
            let sequel =
                Sequel { steps: Vec::new(), ends_in_exists: matches!(step, Step::Exists { .. }), results: Vec::new() };
            // What the subquery collects is its result, which anything may read.
            let results = crate::algebra::visible_vars(&rest).iter().map(Var::expr).collect();
            need.and(self.clone().need(&rest, &Sequel { results, ..sequel })?)
        })
    }

    /// `expr` in terms of the variables from before the grouping.
    fn with_member(&self, expr: &Expr, item: &Var, member: &Expr) -> Expr {
        expr.replace(&mut |part| match &part.op {
            Op::Var(id) if *id == item.id => Some(member.clone()),
            Op::Field(name) => {
                Some(self.optimizer.symbols.field(self.with_member(&part.operands[0], item, member), name))
            }
            _ => None,
        })
    }
}
