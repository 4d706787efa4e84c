//! Collects the paths that a search finds into bounded chunks, and holds the search while one waits to be read.

use futures::SinkExt;
use futures::channel::mpsc::Sender;
use quiver_model::{Result, Value};

use super::Adds;
use super::budget::Pace;
use super::graph::{Graph, Node};
use super::path::Path;
use super::question::{Length, Question};
use super::tree::Tree;

/// The vertices and edges that end a chunk early.
const MOST_ELEMENTS: usize = 1 << 18;
/// A chunk that is partly filled moves on after this many pauses, so that a `LIMIT` need not wait for more.
const MOST_PAUSES: usize = 16;

/// Output rows. Only what the search adds is filled in.
#[derive(Default)]
pub(super) struct Found {
    pub parents: Vec<u32>,
    pub ends: Vec<u64>,
    /// Also tells the lengths of the two lists.
    pub hops: Vec<i64>,
    pub costs: Vec<Value>,
    pub vertices: Vec<u64>,
    pub edges: Vec<u64>,
    /// The most hops of any of these paths.
    pub depth: u64,
}

pub(super) struct Sink {
    /// The input row that paths are now found for.
    pub row: u32,
    adds: Adds,
    limit: usize,
    found: Found,
    picked: Vec<Node>,
    sender: Sender<Found>,
    pauses_seen: usize,
}

impl Sink {
    pub fn new(adds: Adds, limit: usize, sender: Sender<Found>) -> Self {
        Self { row: 0, adds, limit, found: Found::default(), picked: Vec::new(), sender, pauses_seen: 0 }
    }

    #[inline]
    fn push(&mut self, end: u64, hops: u64) {
        self.found.depth = self.found.depth.max(hops);
        self.found.parents.push(self.row);
        if self.adds.end {
            self.found.ends.push(end);
        }
        if self.adds.hops || self.adds.vertices || self.adds.edges {
            self.found.hops.push(hops.cast_signed());
        }
    }

    /// For a question that does not need paths. The caller must flush once this [is full](Self::is_full).
    #[inline]
    pub fn push_end(&mut self, question: &Question<'_>, end: u64, hops: u64, length: Length) -> Result<()> {
        self.push(end, hops);
        if self.adds.cost {
            let hops = Ok(Value::BigInt(hops.cast_signed()));
            self.found.costs.push(question.weights.map_or(hops, |weights| weights.cost_of_length(length))?);
        }
        Ok(())
    }

    /// The best walk to each end that `tree` has reached but `skipped`, for a question about ends and hops alone.
    pub async fn emit_ends(&mut self, graph: &Graph, tree: &Tree, skipped: Option<Node>) {
        for (run, first_vertex) in graph.end_runs().collect::<Vec<_>>() {
            let mut nodes = tree.reached();
            while !nodes.is_empty() {
                let (now, later) = nodes.split_at(nodes.len().min(self.limit - self.found.parents.len()));
                self.picked.resize(self.picked.len().max(now.len()), 0);
                let mut count = 0;
                for node in now {
                    self.picked[count] = *node;
                    count +=
                        usize::from((node.wrapping_sub(run.start) < run.end - run.start) & (Some(*node) != skipped));
                }
                let (picked, found) = (&self.picked[..count], &mut self.found);
                found.parents.resize(found.parents.len() + count, self.row);
                found.depth = found.depth.max(picked.last().and_then(|node| tree.hops(*node)).unwrap_or(0));
                if self.adds.end {
                    found.ends.extend(picked.iter().map(|node| first_vertex + u64::from(node - run.start)));
                }
                if self.adds.hops {
                    found.hops.extend(picked.iter().map(|node| tree.hops(*node).unwrap_or(0).cast_signed()));
                }
                if self.is_full() {
                    self.flush().await;
                }
                nodes = later;
            }
        }
    }

    pub async fn emit(&mut self, question: &Question<'_>, path: &Path) -> Result<()> {
        let vertices = path.nodes.iter().rev().map(|node| question.graph.vertex(*node));
        self.emit_walked(question, question.graph.vertex(path.nodes[0]), vertices, &path.edges).await
    }

    /// The path of no edges.
    pub async fn emit_vertex(&mut self, question: &Question<'_>, vertex: u64) -> Result<()> {
        self.emit_walked(question, vertex, std::iter::once(vertex), &[]).await
    }

    async fn emit_walked(
        &mut self,
        question: &Question<'_>,
        end: u64,
        vertices: impl Iterator<Item = u64>,
        edges_from_end: &[u32],
    ) -> Result<()> {
        let edges = || edges_from_end.iter().rev().copied();
        self.push(end, edges_from_end.len() as u64);
        if self.adds.cost {
            let hops = Ok(Value::BigInt(edges_from_end.len() as i64));
            self.found.costs.push(question.costs.map_or(hops, |costs| costs.cost_of_path(edges()))?);
        }
        if self.adds.vertices {
            self.found.vertices.extend(vertices);
        }
        if self.adds.edges {
            self.found.edges.extend(edges().map(|edge| question.graph.edge_reference(edge)));
        }
        if self.is_full() {
            self.flush().await;
        }
        Ok(())
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.found.parents.len() >= self.limit || self.found.vertices.len() + self.found.edges.len() >= MOST_ELEMENTS
    }

    pub async fn flush_if_slow(&mut self, pace: &Pace) {
        if pace.pauses >= self.pauses_seen + MOST_PAUSES {
            self.pauses_seen = pace.pauses;
            self.flush().await;
        }
    }

    pub async fn flush(&mut self) {
        if !self.found.parents.is_empty() {
            // The receiver is dropped only together with the search.
            self.sender.send(std::mem::take(&mut self.found)).await.ok();
        }
    }
}
