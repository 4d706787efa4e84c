//! What every algorithm is asked: on which edges, within which bounds, and by which measure.

use std::sync::Arc;

use super::budget::Ledger;
use super::costs::EdgeCosts;
use super::graph::{Edge, Graph, Links, Node};
use super::{Goal, Search};

/// What paths are ranked by: their hops, or their cost as [`EdgeCosts`] encodes it.
pub(super) type Length = u64;

pub(super) struct Question<'a> {
    pub search: &'a Search,
    pub graph: &'a Graph,
    pub ledger: &'a Arc<Ledger>,
    /// The edge rule's result.
    pub rule: Option<&'a EdgeCosts>,
    /// The same, if it has costs.
    pub costs: Option<&'a EdgeCosts>,
    /// The same, if paths are ranked by them.
    pub weights: Option<&'a EdgeCosts>,
    pub min_hops: u64,
    pub max_hops: u64,
}

impl<'a> Question<'a> {
    pub fn new(search: &'a Search, graph: &'a Graph, ledger: &'a Arc<Ledger>, rule: Option<&'a EdgeCosts>) -> Self {
        let costs = rule.filter(|_| search.cost_type().is_some());
        let weights = costs.filter(|_| matches!(search.goal, Goal::Cheapest(_)));
        let (min_hops, max_hops) = (search.min_hops, search.max_hops.unwrap_or(u64::MAX));
        Self { search, graph, ledger, rule, costs, weights, min_hops, max_hops }
    }

    /// [`Graph::steps`], over the edges that the rule allows.
    #[inline]
    pub fn steps(&self, links: &Links, node: Node, mut visit: impl FnMut(Node, Edge)) -> usize {
        match self.rule {
            None => self.graph.steps(links, node, visit),
            Some(rule) => self.graph.steps(links, node, |next, edge| {
                if rule.allows(edge) {
                    visit(next, edge);
                }
            }),
        }
    }

    /// Whether [`Neighbours`](super::neighbours::Neighbours) can follow `links`.
    pub fn takes_all(&self, links: &Links) -> bool {
        self.rule.is_none() && links.are_plain()
    }

    /// Whether a walk that has an edge can reach an end in too few hops.
    pub fn has_short_walks(&self) -> bool {
        self.min_hops > self.graph.least_hops
    }

    #[inline]
    pub fn add(&self, left: Length, right: Length) -> Length {
        self.weights.map_or(left.saturating_add(right), |weights| weights.add(left, right))
    }

    #[inline]
    pub fn extend(&self, length: Length, edge: Edge) -> Length {
        self.add(length, self.weights.map_or(1, |weights| weights.weight(edge)))
    }

    /// How many paths are wanted for each pair of ends, at most.
    pub fn wanted(&self) -> u64 {
        match self.search.goal {
            Goal::Shortest(count) | Goal::Cheapest(count) => count,
            Goal::AllShortest => u64::MAX,
        }
    }

    pub fn is_unanswerable(&self) -> bool {
        let beyond = |is_distinct: bool, count: usize| is_distinct && self.min_hops > count as u64;
        self.wanted() == 0
            || self.min_hops > self.max_hops
            || beyond(self.search.distinct_vertices, self.graph.node_count().saturating_sub(1))
            || beyond(self.search.distinct_edges, self.graph.edge_count())
    }

    pub fn is_walk(&self) -> bool {
        !self.search.distinct_vertices && !self.search.distinct_edges
    }

    /// Whether the mode allows every walk that repeats no node: such a walk then repeats no vertex, and so no edge
    /// that joins just one pair of them.
    pub fn allows_all_simple_walks(&self) -> bool {
        self.is_walk()
            || (self.graph.has_one_node_per_vertex && (self.search.edges_are_simple || !self.search.distinct_edges))
    }

    /// Whether the output needs more of a path than its end, its hops and its length.
    pub fn needs_paths(&self) -> bool {
        let adds = &self.search.adds;
        let length_tells_cost = self.costs.is_none() || self.weights.is_some_and(|weights| !weights.may_be_mixed());
        adds.vertices || adds.edges || (adds.cost && !length_tells_cost)
    }

    /// Whether a tree's walks may have to be read, to be returned or to be checked against the mode.
    pub fn traces_walks(&self) -> bool {
        let may_close_trail = self.search.distinct_edges && !self.search.distinct_vertices;
        self.wanted() == 1 && (self.needs_paths() || may_close_trail || !self.allows_all_simple_walks())
    }
}
