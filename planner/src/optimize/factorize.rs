//! `factorize`: does not list what is only counted.
//!
//! A vertex at the tip of a pattern that no key of the grouping reads only multiplies the rows of the rest. So it is
//! replaced by a subquery that counts it, and that sums whatever the aggregates read of it. The count is the row's
//! weight: `COUNT(*)` becomes the sum of the weights, and `SUM(x)` that of `x` times the weight. Its neighbour may then
//! be a tip in turn, so a whole tree folds into its root. Which root, if any, is chosen by cost.

use std::collections::BTreeSet;

use itertools::Itertools;
use quiver_exec::AggregateFunction::{Count, Sum};
use quiver_model::{Kind, Result, Type, Value};

use super::region::Start;
use super::{Optimizer, Question, Rule};
use crate::algebra::{
    Aggregate, Expr, Move, Op, Step, Var, VarId, Vars, defined_vars, free_vars, rename, visible_vars,
};

/// A vertex with a test that passes less than this is a good place to start, so one variant keeps all such.
const SELECTIVE: f64 = 0.05;
/// Each root is a variant to plan, so a huge pattern tries only some.
const MOST_ROOTS: usize = 12;

/// A run of steps before a grouping, part of which has been folded.
#[derive(Clone)]
struct Folding {
    steps: Vec<Step>,
    /// What must stay: the keys, and what aggregates that ignore repeats read.
    fixed: Vars,
    /// `None` if every aggregate ignores repeats, so that a tip need only exist.
    weights: Option<Vec<Var>>,
    /// For each count and sum, by its place among the aggregates. A count of all rows has no value.
    terms: Vec<Term>,
    folded: Vars,
}

#[derive(Clone)]
struct Term {
    aggregate: usize,
    value: Option<Expr>,
    /// The weights that `value` includes already.
    includes: Vars,
}

impl Optimizer<'_> {
    pub(super) fn factorize(&mut self, mut steps: Vec<Step>, start: Start) -> Result<Vec<Step>> {
        if !self.is_trial {
            self.separate_optionals(&mut steps)?;
        }
        let mut end = 0;
        while let Some(found) = steps[end..].iter().position(|step| matches!(step, Step::Aggregate { .. })) {
            end += found + 1;
            let first = steps[..end - 1]
                .iter()
                .rposition(|step| step.is_barrier() || step.is_volatile())
                .map_or(0, |last| last + 1);
            if !self.is_on(Rule::Factorize) || self.is_trial || steps[end - 1].is_volatile() {
                continue;
            }
            let variants = self.variants(&steps[first..end])?;
            if variants.is_empty() {
                continue;
            }
            let mut best = (self.trial_cost(steps[..end].to_vec(), start)?, None);
            for variant in variants {
                let cost = self.trial_cost([&steps[..first], &variant].concat(), start)?;
                if cost < best.0 {
                    best = (cost, Some(variant));
                }
            }
            if let Some(variant) = best.1.filter(|_| self.fire(Rule::Factorize)) {
                let length = variant.len();
                steps.splice(first..end, variant);
                end = first + length;
            }
        }
        Ok(steps)
    }

    /// The different ways to fold `steps`, which end in the grouping.
    fn variants(&mut self, steps: &[Step]) -> Result<Vec<Vec<Step>>> {
        let Some((Step::Aggregate { keys, aggregates }, before)) = steps.split_last() else { return Ok(Vec::new()) };
        let has_pattern = before.iter().any(|step| matches!(step, Step::Link(_) | Step::Optional { .. }));
        let Some(unfolded) = self.unfolded(before, keys, aggregates)?.filter(|_| has_pattern) else {
            return Ok(Vec::new());
        };
        let selective = before.iter().filter_map(|step| match step {
            Step::Filter(test) if self.selectivity(test) < SELECTIVE => Some(test.vars()),
            _ => None,
        });
        let roots = scanned(before).take(MOST_ROOTS).map(|var| Vars::from([var.id]));
        let kept_sets = [Vars::new(), selective.flatten().collect()].into_iter().chain(roots).collect_vec();
        let (mut seen, mut variants) = (BTreeSet::from([Vars::new()]), Vec::new());
        for kept in kept_sets {
            let mut folding = unfolded.clone();
            while let Some(further) = self.fold_one(&folding, &kept)? {
                folding = further;
            }
            if seen.insert(folding.folded.clone()) {
                variants.push(self.weighted(folding, keys.clone(), aggregates.clone())?);
            }
        }
        Ok(variants)
    }

    /// `None` if an aggregate needs the rows themselves.
    fn unfolded(
        &self,
        steps: &[Step],
        keys: &[(Var, Expr)],
        aggregates: &[(Var, Aggregate)],
    ) -> Result<Option<Folding>> {
        let (mut fixed, mut terms): (Vars, _) = (keys.iter().flat_map(|(_, key)| key.vars()).collect(), Vec::new());
        for (position, (_, Aggregate { function, argument, filter, ignores_repeats })) in aggregates.iter().enumerate()
        {
            let value = match function {
                _ if *ignores_repeats => {
                    [argument].into_iter().chain(filter).for_each(|expr| expr.add_vars_to(&mut fixed));
                    continue;
                }
                _ if filter.is_some() => return Ok(None),
                Count if !argument.ty.nullable && !argument.ty.missable => None,
                Count => {
                    let is_unknown = self.symbols.call("is_unknown", [argument.clone()])?;
                    Some(self.symbols.case(vec![(is_unknown, Expr::literal(Value::Null))], Expr::literal(1)))
                }
                Sum if argument.ty.kind.is_integer() || argument.ty.kind == Kind::Double => Some(argument.clone()),
                _ => return Ok(None),
            };
            terms.push(Term { aggregate: position, value, includes: Vars::new() });
        }
        let weights = (!terms.is_empty()).then(Vec::new);
        Ok(Some(Folding { steps: steps.to_vec(), fixed, weights, terms, folded: Vars::new() }))
    }

    fn fold_one(&mut self, folding: &Folding, kept: &Vars) -> Result<Option<Folding>> {
        for position in (0..folding.steps.len()).rev() {
            if let Some(further) = self.fold_optional(folding, position)? {
                return Ok(Some(further));
            }
        }
        for tip in scanned(&folding.steps).filter(|var| !kept.contains(&var.id)) {
            if let Some(further) = self.fold_tip(folding, tip)? {
                return Ok(Some(further));
            }
        }
        Ok(None)
    }

    /// A `LEFT MATCH` or join that is only counted weighs as much as its matches, and at least 1.
    fn fold_optional(&mut self, folding: &Folding, position: usize) -> Result<Option<Folding>> {
        let Step::Optional { steps, results } = &folding.steps[position] else { return Ok(None) };
        let own: Vars = results.iter().map(|(var, _)| var.id).collect();
        // What a term reads of the padding must be unknown, so that the padded row adds nothing to it.
        let is_summable =
            |value: &Expr| !value.uses_any(&own) || (value.vars().is_subset(&own) && is_unknown_with(value, &own));
        let is_read = !own.is_disjoint(&folding.fixed) || !own.is_disjoint(&free_vars(&folding.steps[position + 1..]));
        if is_read || !folding.terms.iter().flat_map(|term| &term.value).all(is_summable) {
            return Ok(None);
        }
        let mut further = folding.clone();
        further.folded.extend(defined_vars(steps));
        let mut replacement = Vec::new();
        if further.weights.is_some() {
            let (count, weight) = (
                self.symbols.var("matches", Type::known(Kind::BigInt)),
                self.symbols.var("weight", Type::known(Kind::BigInt)),
            );
            let mut aggregates = vec![(count.clone(), Aggregate::count_rows())];
            for term in
                further.terms.iter_mut().filter(|term| term.value.as_ref().is_some_and(|value| value.uses_any(&own)))
            {
                term.value = term.value.as_ref().map(|value| value.substitute(results));
                self.sum_inside(term, &[], &weight, &mut aggregates)?;
            }
            replacement
                .push(Step::Apply([steps.clone(), vec![Step::Aggregate { keys: Vec::new(), aggregates }]].concat()));
            replacement.push(Step::Let {
                var: weight.clone(),
                value: self.symbols.call("greatest", [count.expr(), Expr::literal(1)])?,
            });
            further.weights.iter_mut().for_each(|weights| weights.push(weight.clone()));
        }
        further.steps.splice(position..=position, replacement);
        Ok(Some(further))
    }

    /// Moves a vertex that has one link, with all that reads it, into a subquery on its neighbour.
    fn fold_tip(&mut self, folding: &Folding, tip: &Var) -> Result<Option<Folding>> {
        let Some(Parts { mut inside, rest, neighbour, rivals, forbidden }) = split(&folding.steps, tip) else {
            return Ok(None);
        };
        let subtracts = !rivals.is_empty() || forbidden.is_some();
        if let Some((found, steps)) = &forbidden {
            let is_read = folding.terms.iter().flat_map(|term| &term.value).any(|value| value.vars().contains(found));
            if is_read || folding.fixed.contains(found) || !self.matches_at_most_once(steps) {
                return Ok(None);
            }
        }
        let own = defined_vars(&inside);
        let is_inside = |term: &Term| term.value.as_ref().is_some_and(|value| value.uses_any(&own));
        let mut terms = folding.terms.iter().filter(|term| is_inside(term)).flat_map(|term| &term.value);
        let are_terms_local =
            terms.all(|value| !subtracts && value.vars().iter().all(|var| own.contains(var) || *var == neighbour));
        if !own.is_disjoint(&folding.fixed) || !are_terms_local || (subtracts && folding.weights.is_none()) {
            return Ok(None);
        }
        let mut further = Folding { steps: rest, ..folding.clone() };
        further.folded.insert(tip.id);
        let Some(weights) = &mut further.weights else {
            let found = self.symbols.var("found", Type::known(Kind::Boolean));
            further.steps.extend([Step::Exists { steps: inside, found: found.clone() }, Step::Filter(found.expr())]);
            return Ok(Some(further));
        };
        let inner_weights: Vec<Var> = weights.extract_if(.., |weight| own.contains(&weight.id)).collect();
        let weight = self.symbols.var("weight", Type::known(Kind::BigInt));
        weights.push(weight.clone());
        let (total, mut count) = self.count_inside(&inner_weights)?;
        let mut aggregates = vec![total];
        if let Some((_, link)) = forbidden {
            // Those without an edge to another vertex are all of them, less those with one.
            let differs = rivals.iter().map(|rival| differ(tip, rival));
            let (total, excess) = self.count_inside(&inner_weights)?;
            let linked = inside.iter().cloned().chain(differs).chain(link);
            further.steps.push(Step::Apply(
                linked.chain([Step::Aggregate { keys: Vec::new(), aggregates: vec![total] }]).collect(),
            ));
            count = self.symbols.call("-", [count, excess])?;
        }
        for (position, rival) in rivals.iter().enumerate() {
            // Those that differ from another vertex are all of them, less those that are that vertex.
            let mut same =
                inside.iter().filter(|step| !matches!(step, Step::Scan(var) if var == tip)).cloned().collect_vec();
            rename(&mut same, tip, rival);
            same.extend(rivals[..position].iter().map(|earlier| differ(rival, earlier)));
            same.retain(|test| !further.steps.iter().any(|known| is_same_difference(test, known)));
            let (total, excess) = self.count_inside(&inner_weights)?;
            same.push(Step::Aggregate { keys: Vec::new(), aggregates: vec![total] });
            further.steps.push(Step::Apply(same));
            count = self.symbols.call("-", [count, excess])?;
        }
        for term in further.terms.iter_mut().filter(|term| is_inside(term)) {
            self.sum_inside(term, &inner_weights, &weight, &mut aggregates)?;
        }
        inside.push(Step::Aggregate { keys: Vec::new(), aggregates });
        let has_any = Step::Filter(self.symbols.call(">", [weight.expr(), Expr::literal(0)])?);
        further.steps.extend([Step::Apply(inside), Step::Let { var: weight, value: count }, has_any]);
        Ok(Some(further))
    }

    /// For steps whose vertices are all known.
    fn matches_at_most_once(&self, steps: &[Step]) -> bool {
        steps.iter().all(|step| match step {
            Step::Link(link) if Self::is_one_list(link, false) => {
                let Move { edges, backward, .. } = link.automata[0].moves[0];
                self.facts.holds(Question::HasNoParallelEdges { edges, backward })
            }
            _ => matches!(step, Step::Filter(_)),
        })
    }

    /// The aggregate that adds up rows of these weights, and its result as a count.
    fn count_inside(&mut self, weights: &[Var]) -> Result<((Var, Aggregate), Expr)> {
        let aggregate = self
            .product(None, weights.iter())?
            .map_or_else(Aggregate::count_rows, |weight| Aggregate::new(Sum, weight));
        let total = self.symbols.var("matches", aggregate.return_type());
        let count = if total.ty.nullable {
            self.symbols.call("if_null", [total.expr(), Expr::literal(0)])?
        } else {
            total.expr()
        };
        Ok(((total, aggregate), count))
    }

    /// Makes `term` the result of a subquery's sum of it, which includes that subquery's `weight`.
    fn sum_inside(
        &mut self,
        term: &mut Term,
        inner_weights: &[Var],
        weight: &Var,
        aggregates: &mut Vec<(Var, Aggregate)>,
    ) -> Result<()> {
        let lacking = inner_weights.iter().filter(|weight| !term.includes.contains(&weight.id));
        if let Some(value) = self.product(term.value.clone(), lacking)? {
            let sum = Aggregate::new(Sum, value);
            let total = self.symbols.var("sum", sum.return_type());
            (term.value, term.includes) = (Some(total.expr()), [weight.id].into());
            aggregates.push((total, sum));
        }
        Ok(())
    }

    fn product<'w>(&self, first: Option<Expr>, mut weights: impl Iterator<Item = &'w Var>) -> Result<Option<Expr>> {
        weights.try_fold(first, |product, weight| match product {
            Some(product) => self.symbols.call("*", [product, weight.expr()]).map(Some),
            None => Ok(Some(weight.expr())),
        })
    }

    /// The folded steps, and the grouping with its counts and sums weighted.
    fn weighted(
        &mut self,
        folding: Folding,
        keys: Vec<(Var, Expr)>,
        mut aggregates: Vec<(Var, Aggregate)>,
    ) -> Result<Vec<Step>> {
        let mut after = Vec::new();
        for term in folding.terms {
            let lacking = folding.weights.iter().flatten().filter(|weight| !term.includes.contains(&weight.id));
            let Some(value) = self.product(term.value.clone(), lacking)? else { continue };
            let (var, aggregate) = &mut aggregates[term.aggregate];
            if std::mem::replace(aggregate, Aggregate::new(Sum, value)).function == Count {
                let total = self.symbols.var("total", aggregate.return_type());
                let value = self.symbols.call("if_null", [total.expr(), Expr::literal(0)])?;
                after.push(Step::Let { var: std::mem::replace(var, total), value });
            }
        }
        Ok([folding.steps, vec![Step::Aggregate { keys, aggregates }], after].concat())
    }
}

fn differ(one: &Var, other: &Var) -> Step {
    Step::Filter(Expr::test(Op::Differ, vec![one.expr(), other.expr()]))
}

fn is_same_difference(one: &Step, other: &Step) -> bool {
    let pair = |step: &Step| match step {
        Step::Filter(test) if test.op == Op::Differ && test.operands.iter().all(|it| it.as_var().is_some()) => {
            Some(test.vars())
        }
        _ => None,
    };
    pair(one).is_some_and(|vars| Some(vars) == pair(other))
}

fn scanned(steps: &[Step]) -> impl Iterator<Item = &Var> {
    steps.iter().filter_map(|step| if let Step::Scan(var) = step { Some(var) } else { None })
}

/// Whether `value` is unknown whenever `vars` are.
fn is_unknown_with(value: &Expr, vars: &Vars) -> bool {
    match (&value.op, &*value.operands) {
        (Op::Var(var), _) => vars.contains(var),
        (Op::Fetch(_) | Op::Field(_), [operand]) => is_unknown_with(operand, vars),
        (Op::Case, [test, then, _]) => {
            then.ty.kind == Kind::Nothing
                && test.as_call("is_unknown").is_some_and(|tested| is_unknown_with(&tested[0], vars))
        }
        _ => false,
    }
}

struct Parts {
    inside: Vec<Step>,
    rest: Vec<Step>,
    neighbour: VarId,
    /// Other vertices that the tip must differ from. Those tests are in neither list.
    rivals: Vec<Var>,
    /// A subquery that joins the tip to another vertex and must find nothing, and its result. Likewise in neither.
    forbidden: Option<(VarId, Vec<Step>)>,
}

/// `None` unless `tip` has one link, and all that reads the two reads nothing else of the run but the neighbour.
fn split(steps: &[Step], tip: &Var) -> Option<Parts> {
    let links = steps.iter().filter_map(|step| if let Step::Link(link) = step { Some(link) } else { None });
    let link = links.filter(|link| link.tail == *tip || link.head == *tip).exactly_one().ok()?;
    let neighbour = [&link.tail, &link.head].into_iter().find(|end| *end != tip)?.id;
    let of_run: Vars = visible_vars(steps).iter().map(|var| var.id).collect();
    let (mut parts, mut own) = (
        Parts { inside: Vec::new(), rest: Vec::new(), neighbour, rivals: Vec::new(), forbidden: None },
        Vars::from([tip.id]),
    );
    let mut is_negated = false;
    for step in steps {
        let uses = step.free_vars();
        if let Some((found, _)) = parts.forbidden.as_ref().filter(|(found, _)| uses.contains(found)) {
            let Step::Filter(test) = step else { return None };
            test.as_call("not")?[0].as_var().filter(|var| var.id == *found)?;
            is_negated = true;
        } else if uses.is_disjoint(&own) && !matches!(step, Step::Scan(var) if var == tip) {
            parts.rest.push(step.clone());
        } else if uses.iter().all(|var| own.contains(var) || *var == neighbour || !of_run.contains(var)) {
            own.extend(step.defined_vars());
            parts.inside.push(step.clone());
        } else if let (Step::Exists { steps, found }, None) = (step, &parts.forbidden) {
            parts.forbidden = Some((found.id, steps.clone()));
        } else {
            let Step::Filter(Expr { op: Op::Differ, operands, .. }) = step else { return None };
            let rival = operands
                .iter()
                .filter_map(Expr::as_var)
                .find(|other| other != tip && other.ty == tip.ty && uses.contains(&tip.id))?;
            parts.rivals.push(rival);
        }
    }
    if parts.forbidden.is_some() != is_negated {
        return None;
    }
    // With nothing left beside it, the subquery would be the same question again.
    parts.rest.iter().any(|step| !step.is_scalar() && !matches!(step, Step::Filter(_))).then_some(parts)
}
