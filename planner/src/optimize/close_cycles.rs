//! What to do with links once their order is fixed.
//!
//! `intersect` joins a link to a new vertex and the link that then closes a cycle through it into one step.
//! `count-edges` reads a count of edges, or whether there is one, straight from the adjacency array.
//! And a link between two known vertices starts from one that has a single edge, or else from the older one, which stays
//! the same for many rows in a row.

use quiver_exec::Loops;
use quiver_model::{Kind, Result, Type};

use super::{Optimizer, Rule};
use crate::algebra::{Aggregate, Expr, Link, Op, Step, VarId};

/// A link with fewer edges than this for each vertex is just followed.
const FEWEST_INTERSECTED: f64 = 1.2;

impl Optimizer<'_> {
    /// `older` has the variables from outside, oldest first.
    pub(super) fn close_cycles(&self, steps: &mut Vec<Step>, older: &[VarId]) -> Result<()> {
        let (mut older, mut position) = (older.to_vec(), 0);
        while position < steps.len() {
            self.intersect(steps, position, &older);
            let step = &mut steps[position];
            step.subplans_mut().into_iter().try_for_each(|inner| self.close_cycles(inner, &older))?;
            match step {
                Step::Link(link) if link.path.is_none() && !link.defines_far_end => {
                    let is_head_older = age(link.head.id, &older) < age(link.tail.id, &older);
                    link.starts_at_head = self.single_side(link).unwrap_or(is_head_older);
                }
                _ => *step = self.count_edges(step)?.unwrap_or_else(|| step.clone()),
            }
            older.extend(step.defined_vars());
            position += 1;
        }
        Ok(())
    }

    /// Whether a link, walked from one side, is a single list for each vertex.
    pub(super) fn is_one_list(link: &Link, starts_at_head: bool) -> bool {
        let moves = link.automata[usize::from(starts_at_head)].moves.as_slice();
        link.path.is_none() && matches!(moves, [only] if only.loops == Loops::Included)
    }

    /// Whether it is a few, as an undirected edge is.
    pub(super) fn is_few_lists(link: &Link) -> bool {
        link.path.is_none() && (1..=4).contains(&link.automata[0].moves.len())
    }

    pub(super) fn is_worth_intersecting(&self, degree: f64) -> bool {
        degree >= FEWEST_INTERSECTED && self.is_on(Rule::Intersect)
    }

    fn intersect(&self, steps: &mut Vec<Step>, position: usize, older: &[VarId]) -> Option<()> {
        let is_between = |step: &Step| step.is_scalar() || matches!(step, Step::Filter(_));
        let later =
            position + 1 + steps[position + 1..].iter().position(|step| !is_between(step) || step.is_volatile())?;
        let (Step::Link(opening), Step::Link(closing)) = (&steps[position], &steps[later]) else { return None };
        let common = opening.ends().1;
        let closing = Link { starts_at_head: closing.tail == *common, ..*closing.clone() };
        let fits = opening.defines_far_end
            && !closing.defines_far_end
            && closing.ends().1 == common
            && older.contains(&closing.ends().0.id)
            && common.tables().len() == 1
            && [&**opening, &closing].into_iter().all(Self::is_few_lists)
            && self.is_worth_intersecting(self.link_estimate(opening, opening.starts_at_head, true).rows);
        (fits && self.fire(Rule::Intersect)).then_some(())?;
        let mut links = [*opening.clone(), closing];
        links.sort_by_key(|link| age(link.ends().0.id, older));
        steps.remove(later);
        steps[position] = Step::Intersect(Box::new(links));
        Some(())
    }

    fn count_edges(&self, step: &Step) -> Result<Option<Step>> {
        let (link, var) = match step {
            Step::Exists { steps, found } if let [Step::Link(link)] = steps.as_slice() => (link, found),
            Step::Apply(steps)
                if let [Step::Link(link), Step::Aggregate { keys, aggregates }] = steps.as_slice()
                    && let ([], [(count, aggregate)]) = (keys.as_slice(), aggregates.as_slice())
                    && *aggregate == Aggregate::count_rows() =>
            {
                (link, count)
            }
            _ => return Ok(None),
        };
        if link.path.is_some() || !self.fire(Rule::CountEdges) {
            return Ok(None);
        }
        let (near, far) = link.ends();
        let ends = [near.expr()].into_iter().chain((!link.defines_far_end).then(|| far.expr())).collect();
        let degree = Expr::new(Op::Degree(link.automaton().moves.clone().into()), ends, Type::known(Kind::BigInt));
        let value =
            if var.ty.kind == Kind::Boolean { self.symbols.call(">", [degree, Expr::literal(0)])? } else { degree };
        Ok(Some(Step::Let { var: var.clone(), value }))
    }
}

fn age(var: VarId, older: &[VarId]) -> usize {
    older.iter().position(|other| *other == var).unwrap_or(older.len())
}
