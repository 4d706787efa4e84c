//! A path through the product graph, and the rule on what it may repeat.

use foldhash::HashSet;

use super::graph::{Edge, Node};
use super::question::Question;

/// Held from its far end back to its start, which is the order in which searches recover it.
#[derive(Clone, Default)]
pub(super) struct Path {
    pub nodes: Vec<Node>,
    /// `edges[i]` leads from `nodes[i + 1]` to `nodes[i]`.
    pub edges: Vec<Edge>,
}

impl Path {
    pub fn restart(&mut self, end: Node) {
        self.nodes.clear();
        self.edges.clear();
        self.nodes.push(end);
    }

    pub fn push(&mut self, node: Node, edge: Edge) {
        self.nodes.push(node);
        self.edges.push(edge);
    }

    pub fn pop(&mut self) -> Option<(Node, Edge)> {
        let edge = self.edges.pop()?;
        Some((self.nodes.pop()?, edge))
    }

    pub fn reverse(&mut self) {
        self.nodes.reverse();
        self.edges.reverse();
    }

    pub fn steps(&self) -> impl Iterator<Item = (Node, Edge)> {
        self.nodes[1..].iter().copied().zip(self.edges.iter().copied())
    }

    /// Whether the mode allows it.
    pub fn is_allowed(&self, question: &Question<'_>) -> bool {
        let mut used = Used::at(question, self.nodes[0]);
        question.is_walk() || self.steps().all(|(node, edge)| used.take(question, node, edge))
    }
}

/// The vertices and edges of a path so far, as far as the mode forbids using them again.
#[derive(Default)]
pub(super) struct Used {
    vertices: HashSet<u64>,
    edges: HashSet<Edge>,
}

impl Used {
    pub fn at(question: &Question<'_>, node: Node) -> Self {
        let mut used = Self::default();
        if question.search.distinct_vertices {
            used.vertices.insert(question.graph.vertex(node));
        }
        used
    }

    #[inline]
    pub fn allows(&self, question: &Question<'_>, node: Node, edge: Edge) -> bool {
        !self.edges.contains(&edge)
            && (self.vertices.is_empty() || !self.vertices.contains(&question.graph.vertex(node)))
    }

    /// Records a step, if it is allowed.
    pub fn take(&mut self, question: &Question<'_>, node: Node, edge: Edge) -> bool {
        let is_allowed = self.allows(question, node, edge);
        if is_allowed && question.search.distinct_vertices {
            self.vertices.insert(question.graph.vertex(node));
        }
        if is_allowed && question.search.distinct_edges {
            self.edges.insert(edge);
        }
        is_allowed
    }

    pub fn release(&mut self, question: &Question<'_>, node: Node, edge: Edge) {
        self.vertices.remove(&question.graph.vertex(node));
        self.edges.remove(&edge);
    }
}
