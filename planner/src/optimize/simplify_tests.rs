//! `simplify-tests`: compares vertices by number instead of by their unique keys, and drops the tests of a morphism
//! that other tests, or a path's own rules, imply.

use std::collections::BTreeSet;

use quiver_model::Result;

use super::{Optimizer, Question, Rule};
use crate::algebra::{Expr, Link, Op, Step, TableId, VarId};

type Pair = BTreeSet<VarId>;

impl Optimizer<'_> {
    pub(super) fn simplify_tests(&self, steps: &mut Vec<Step>) {
        steps.iter_mut().flat_map(Step::subplans_mut).for_each(|inner| self.simplify_tests(inner));
        if !self.is_on(Rule::SimplifyTests) {
            return;
        }
        let runs = steps.split_inclusive(|step| step.is_barrier() || step.is_volatile());
        *steps = runs.flat_map(|run| self.simplify_run(run)).collect();
    }

    /// `SOME` or `EVERY` over a few written items becomes a test of each, which can then be placed by itself.
    pub(super) fn spell_out_quantifiers(&self, steps: &mut Vec<Step>) -> Result<()> {
        const MOST_ITEMS: usize = 8;
        steps.iter_mut().flat_map(Step::subplans_mut).try_for_each(|inner| self.spell_out_quantifiers(inner))?;
        for position in (0..steps.len()).rev() {
            let Step::Exists { steps: inner, found } = &steps[position] else { continue };
            let [Step::Unnest { collection, item, position: None }, Step::Filter(test)] = inner.as_slice() else {
                continue;
            };
            let items = &collection.operands;
            let is_short = collection.op == Op::Collection && (1..=MOST_ITEMS).contains(&items.len());
            if !is_short || !items.iter().all(Expr::is_trivial) || test.is_volatile() || !self.fire(Rule::SimplifyTests)
            {
                continue;
            }
            let tests =
                items.iter().map(|value| self.symbols.is_true(test.substitute(&[(item.clone(), value.clone())])));
            let (tests, found): (Vec<Expr>, _) = (tests.collect(), found.clone());
            let none_found = self.symbols.call("not", [found.expr()])?;
            let is_negation = |step: &Step| matches!(step, Step::Filter(test) if *test == none_found);
            if let Some(later) = steps.iter().position(is_negation) {
                let negations = tests.iter().map(|test| match test.as_call("not") {
                    Some([inner]) => Ok(Step::Filter(inner.clone())),
                    _ => self.symbols.call("not", [test.clone()]).map(Step::Filter),
                });
                steps.splice(later..=later, negations.collect::<Result<Vec<_>>>()?);
            }
            steps[position] = Step::Let { var: found, value: self.symbols.connect("or", tests)? };
        }
        Ok(())
    }

    fn simplify_run(&self, run: &[Step]) -> Vec<Step> {
        let steps: Vec<Step> = (run.iter())
            .map(|step| match step {
                Step::Filter(test) => Step::Filter(self.by_number(test).unwrap_or_else(|| test.clone())),
                other => other.clone(),
            })
            .collect();
        let tests = || steps.iter().filter_map(|step| if let Step::Filter(test) = step { Some(test) } else { None });
        let links: Vec<&Link> =
            steps.iter().filter_map(|step| if let Step::Link(link) = step { Some(&**link) } else { None }).collect();
        let ordered: Vec<Pair> =
            tests().filter_map(|test| same_field(test.as_call("<").or(test.as_call(">"))?)).map(|it| it.0).collect();
        let different: Vec<Pair> = tests().filter_map(differing).chain(ordered.iter().cloned()).collect();
        let is_implied = |test: &Expr| {
            links.iter().any(|link| follows_from_path(test, link))
                || differing(test)
                    .is_some_and(|pair| ordered.contains(&pair) || self.edges_differ(&pair, &links, &different))
        };
        let is_dropped =
            |step: &Step| matches!(step, Step::Filter(test) if is_implied(test) && self.fire(Rule::SimplifyTests));
        steps.iter().filter(|step| !is_dropped(step)).cloned().collect()
    }

    fn by_number(&self, test: &Expr) -> Option<Expr> {
        let sides = test.as_call("!=")?;
        let (_, table) = same_field(sides)?;
        let references: Vec<Expr> = sides.iter().map(|side| side.operands[0].clone()).collect();
        let is_key = self.symbols.table(table).key == [sides[0].as_column()?.2.clone()];
        let are_known = references.iter().all(|reference| !reference.ty.nullable && !reference.ty.missable);
        (is_key && are_known && self.facts.holds(Question::HasUniqueKeys(table)) && self.fire(Rule::SimplifyTests))
            .then(|| Expr::test(Op::Differ, references))
    }

    /// With unique keys an edge has one tail and one head, so two edges differ if either of those does.
    fn edges_differ(&self, edges: &Pair, links: &[&Link], different: &[Pair]) -> bool {
        let ends = |edge: &VarId| {
            let link = links.iter().find(|link| link.edge.id == *edge && link.path.is_none())?;
            let [step] = link.automata[0].moves.as_slice() else { return None };
            Some((if step.backward { [link.head.id, link.tail.id] } else { [link.tail.id, link.head.id] }, step))
        };
        let [Some((first, step)), Some((second, _))] = edges.iter().map(ends).collect::<Vec<_>>()[..] else {
            return false;
        };
        first.into_iter().zip(second).any(|pair| different.contains(&<[VarId; 2]>::from(pair).into()))
            && self.ends_of(step).into_iter().all(|table| self.facts.holds(Question::HasUniqueKeys(table)))
    }
}

fn differing(test: &Expr) -> Option<Pair> {
    (test.op == Op::Differ).then(|| test.vars()).filter(|pair| pair.len() == 2)
}

/// The two variables and their table, if both sides read one field of rows of one table.
fn same_field(sides: &[Expr]) -> Option<(Pair, TableId)> {
    let ((left, table, path), (right, other_table, other_path)) = (sides[0].as_column()?, sides[1].as_column()?);
    (table == other_table && path == other_path && left != right).then(|| ([left.id, right.id].into(), table))
}

/// A path that repeats no vertex has two ends unless it has no edges.
fn follows_from_path(test: &Expr, link: &Link) -> bool {
    let Some(path) = link.path.as_ref().filter(|path| !path.repeats.vertices) else { return false };
    let is_of_ends = |test: &Expr| differing(test) == Some([link.tail.id, link.head.id].into());
    let is_empty = |test: &Expr| {
        path.hops.as_ref().is_some_and(|hops| test.as_call("=") == Some(&[hops.expr(), Expr::literal(0)]))
    };
    match test.as_call("or") {
        Some(parts) => parts.iter().any(is_of_ends) && parts.iter().any(is_empty),
        None => path.min_hops > 0 && is_of_ends(test),
    }
}
