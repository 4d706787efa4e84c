//! Which labels the elements of a pattern can have, given the edges that the graph defines.

use std::collections::BTreeSet;

use itertools::Itertools;
use quiver_model::{Result, did_you_mean};
use quiver_syntax::ast::{self, Direction, Name, RegularPath, VertexLabels};

use super::scope::Scope;
use crate::algebra::{Automaton, Move, Regex, Way};

/// Positions in [`Schema::vertices`].
pub(super) type Labels = BTreeSet<usize>;

#[derive(Default)]
pub(super) struct Schema {
    pub vertices: Vec<String>,
    pub edges: Vec<EdgeShape>,
}

pub(super) struct EdgeShape {
    pub label: String,
    /// The labels of the tail and the head.
    pub ends: [usize; 2],
}

/// A link's path expression. Its moves name edges by their position in the schema.
pub(super) struct Route {
    /// From the tail to the head, and back.
    pub automata: [Automaton; 2],
    pub min_hops: u64,
    pub max_hops: Option<u64>,
    pub is_path: bool,
}

impl Schema {
    pub fn labels(&self, labels: &VertexLabels, scope: &Scope) -> Result<Labels> {
        let named = |names: &[Name]| positions(names, "vertex", &self.vertices.iter().collect_vec(), scope);
        let all: Labels = (0..self.vertices.len()).collect();
        Ok(match labels {
            VertexLabels::Any => all,
            VertexLabels::OneOf(names) => named(names)?,
            VertexLabels::Except(names) => &all - &named(names)?,
        })
    }

    pub fn route(&self, link: &ast::Link, scope: &Scope) -> Result<Route> {
        let regex = self.regex(&link.path, link.direction != Direction::Either, scope)?;
        let (min_hops, max_hops) = regex.lengths();
        let regex = regex.without_counted_bounds();
        let may_loop = |edges: u32| self.edges[edges as usize].ends.iter().all_equal();
        let automaton =
            |regex: &Regex| Automaton::new(regex, may_loop).map_err(|error| error.at(scope.place(link.span)));
        Ok(Route {
            automata: [automaton(&regex)?, automaton(&regex.reversed())?],
            min_hops,
            max_hops,
            is_path: is_path(&link.path),
        })
    }

    fn regex(&self, path: &RegularPath, is_directed: bool, scope: &Scope) -> Result<Regex> {
        let named =
            |names: &[Name]| positions(names, "edge", &self.edges.iter().map(|edge| &edge.label).collect_vec(), scope);
        let parts = |parts: &[RegularPath]| parts.iter().map(|part| self.regex(part, is_directed, scope)).try_collect();
        let all: Labels = (0..self.edges.len()).collect();
        let edges = match path {
            RegularPath::Any => all,
            RegularPath::Label(name) => named(std::slice::from_ref(name))?,
            RegularPath::Except(names) => &all - &named(names)?,
            RegularPath::Backwards(part) => return Ok(self.regex(part, is_directed, scope)?.reversed()),
            RegularPath::Sequence(list) => return Ok(Regex::Sequence(parts(list)?)),
            RegularPath::Alternatives(list) => return Ok(Regex::Alternatives(parts(list)?)),
            RegularPath::Repeat { path, min, max } => {
                return Ok(Regex::Repeat {
                    part: Box::new(self.regex(path, is_directed, scope)?),
                    min: *min,
                    max: *max,
                });
            }
        };
        let ways = [Way::Forward, Way::Loop].into_iter().chain((!is_directed).then_some(Way::Backward));
        Ok(Regex::OneOf(edges.into_iter().map(|edges| edges as u32).cartesian_product(ways).collect()))
    }

    /// The label that a move leaves, and the one that it reaches.
    pub fn ends_of(&self, step: &Move) -> [usize; 2] {
        let [tail, head] = self.edges[step.edges as usize].ends;
        if step.backward { [head, tail] } else { [tail, head] }
    }

    /// The pairs of state and label that one or more moves lead to from `starts`; or that lead to them, if `back`.
    fn reached(&self, automaton: &Automaton, starts: BTreeSet<(u32, usize)>, back: bool) -> BTreeSet<(u32, usize)> {
        let (mut reached, mut pending) = (BTreeSet::new(), starts.into_iter().collect_vec());
        while let Some(at) = pending.pop() {
            for step in &automaton.moves {
                let [from, to] = self.ends_of(step);
                let (from, to) = ((step.state, from), (step.next_state, to));
                let (near, far) = if back { (to, from) } else { (from, to) };
                if near == at && reached.insert(far) {
                    pending.push(far);
                }
            }
        }
        reached
    }

    /// The labels at which a route can end, if it starts at one of `starts`. `side` is 1 to start at its head.
    pub fn far_labels(&self, route: &Route, side: usize, starts: &Labels) -> Labels {
        let automaton = &route.automata[side];
        let reached = self.reached(automaton, starts.iter().map(|label| (0, *label)).collect(), false);
        let ends =
            reached.into_iter().filter(|(state, _)| automaton.accepting[*state as usize]).map(|(_, label)| label);
        ends.chain(starts.iter().copied().filter(|_| route.min_hops == 0)).collect()
    }

    /// Drops the moves that lie on no way from one of `starts` to one of `ends`.
    pub fn trim(&self, automaton: &mut Automaton, starts: &Labels, ends: &Labels) {
        let accepting = (0..).zip(&automaton.accepting).filter(|(_, accepts)| **accepts).map(|(state, _)| state);
        let starts: BTreeSet<_> = starts.iter().map(|label| (0, *label)).collect();
        let ends: BTreeSet<_> = accepting.cartesian_product(ends.iter().copied()).collect();
        let before = &self.reached(automaton, starts.clone(), false) | &starts;
        let after = &self.reached(automaton, ends.clone(), true) | &ends;
        automaton.moves.retain(|step| {
            let [from, to] = self.ends_of(step);
            before.contains(&(step.state, from)) && after.contains(&(step.next_state, to))
        });
    }
}

/// The positions in `labels` that have one of `names`.
fn positions(names: &[Name], what: &str, labels: &[&String], scope: &Scope) -> Result<Labels> {
    if let Some(name) = names.iter().find(|name| !labels.contains(&&name.text)) {
        let message = format!("the graph has no {what} label `{}`{}", name.text, did_you_mean(&name.text, labels));
        return Err(quiver_model::Error::not_found(message).at(scope.place(name.span)));
    }
    Ok(labels.iter().positions(|label| names.iter().any(|name| name.text == **label)).collect())
}

fn is_path(path: &RegularPath) -> bool {
    match path {
        RegularPath::Label(_) | RegularPath::Any | RegularPath::Except(_) => false,
        RegularPath::Backwards(part) => is_path(part),
        RegularPath::Alternatives(parts) => parts.iter().any(is_path),
        RegularPath::Sequence(_) | RegularPath::Repeat { .. } => true,
    }
}

/// A path expression as `EXPLAIN` shows it.
pub(super) fn describe(path: &RegularPath) -> String {
    let nested = |part: &RegularPath| match part {
        RegularPath::Sequence(_) | RegularPath::Alternatives(_) => format!("({})", describe(part)),
        _ => describe(part),
    };
    match path {
        RegularPath::Label(name) => name.text.clone(),
        RegularPath::Any => String::new(),
        RegularPath::Except(names) => format!("!({})", names.iter().map(|name| &name.text).join("|")),
        RegularPath::Backwards(part) => format!("^{}", nested(part)),
        RegularPath::Sequence(parts) => parts.iter().map(nested).join("/"),
        RegularPath::Alternatives(parts) => parts.iter().map(nested).join("|"),
        RegularPath::Repeat { path, min: 0, max: None } => format!("{}*", nested(path)),
        RegularPath::Repeat { path, min: 1, max: None } => format!("{}+", nested(path)),
        RegularPath::Repeat { path, min, max } => format!("{}{{{min},{}}}", nested(path), max.iter().join("")),
    }
}
