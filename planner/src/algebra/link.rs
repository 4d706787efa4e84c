//! An edge or a path between two vertices of a pattern.

use std::sync::Arc;

use quiver_exec::Goal;
use quiver_model::Place;
use serde::{Deserialize, Serialize};

use super::{Automaton, Expr, Op, Step, Var};

/// What may occur twice, in a pattern or along a path.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Repeats {
    pub vertices: bool,
    pub edges: bool,
}

impl Repeats {
    pub const NONE: Self = Self { vertices: false, edges: false };
    pub const OF_VERTICES: Self = Self { vertices: true, edges: false };
    pub const OF_EDGES: Self = Self { vertices: false, edges: true };
    pub const ANY: Self = Self { vertices: true, edges: true };
}

/// One row for each edge or path from `tail` to `head`.
///
/// The binder defines both ends first, by scans. The optimizer chooses an end to start from, and has the link define
/// the other.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Link {
    pub tail: Var,
    pub head: Var,
    /// The edge. In a path it is each edge in turn, and only the path's own steps see it.
    pub edge: Var,
    /// How to get from the tail to the head, and from the head to the tail.
    pub automata: [Arc<Automaton>; 2],
    pub path: Option<PathLink>,
    pub starts_at_head: bool,
    pub defines_far_end: bool,
    /// The labels, as `EXPLAIN` shows them.
    pub description: String,
    pub is_directed: bool,
    /// How many times the mean number of edges it is expected to find, because the query picks out one of its ends.
    pub crowding: u32,
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct PathLink {
    pub min_hops: u64,
    pub max_hops: Option<u64>,
    pub repeats: Repeats,
    /// The edges for which these steps keep the row may be used.
    pub edge_steps: Vec<Step>,
    /// Of one edge, after `edge_steps`.
    pub cost: Option<Expr>,
    /// Without one, every path is listed.
    pub search: Option<Goal>,
    /// Each of these is `None` once it is known that nothing reads it.
    pub hops: Option<Var>,
    pub total_cost: Option<Var>,
    pub vertices: Option<Var>,
    pub edges: Option<Var>,
    pub place: Place,
}

impl Link {
    /// The end that it starts from, and the other.
    pub fn ends(&self) -> (&Var, &Var) {
        if self.starts_at_head { (&self.head, &self.tail) } else { (&self.tail, &self.head) }
    }

    pub fn automaton(&self) -> &Automaton {
        &self.automata[usize::from(self.starts_at_head)]
    }

    /// An array that is in the order walked, in the order from the tail to the head.
    pub fn tail_first(&self, walked: &Var) -> Expr {
        if self.starts_at_head { Expr::new(Op::Reverse, vec![walked.expr()], walked.ty.clone()) } else { walked.expr() }
    }

    pub(super) fn own_vars(&self) -> Vec<&Var> {
        let far_end = self.defines_far_end.then(|| self.ends().1);
        far_end.into_iter().chain([&self.edge]).chain(self.path.iter().flat_map(PathLink::outputs)).collect()
    }
}

impl PathLink {
    pub fn outputs(&self) -> impl Iterator<Item = &Var> {
        [&self.hops, &self.total_cost, &self.vertices, &self.edges].into_iter().flatten()
    }

    /// Whether there may be infinitely many paths.
    pub fn is_endless(&self) -> bool {
        self.repeats == Repeats::ANY && self.max_hops.is_none()
    }
}
