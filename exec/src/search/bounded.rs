//! The cheapest walks from one start within a bound on their hops, by Bellman and Ford's rounds.
//!
//! Dijkstra's tree cannot tell these: a dearer way to a node may be the only one that leaves hops to go on with.

use quiver_model::Result;

use super::budget::{Charge, Pace};
use super::graph::{Edge, Node};
use super::path::Path;
use super::question::{Length, Question};

/// A walk that is cheaper than all with fewer hops to its node. So it repeats no node but perhaps the start.
#[derive(Clone, Copy)]
struct Label {
    node: Node,
    edge: Edge,
    parent: usize,
    length: Length,
}

pub(super) struct Bounded {
    /// By their hops. The first is the start's, and stands for no walk.
    labels: Vec<Label>,
    /// For each node, the place of its last label, or 0.
    best: Vec<usize>,
    charge: Charge,
}

impl Bounded {
    pub fn new(question: &Question<'_>) -> Result<Self> {
        let nodes = question.graph.node_count();
        Ok(Self {
            charge: question.ledger.charge(nodes * size_of::<usize>())?,
            labels: Vec::new(),
            best: vec![0; nodes],
        })
    }

    pub fn forget(&mut self) {
        self.labels.drain(..).for_each(|label| self.best[label.node as usize] = 0);
    }

    /// Finds the walks of at least one edge, unless it has them already.
    pub async fn grow(&mut self, question: &Question<'_>, start: Node, pace: &mut Pace) -> Result<()> {
        if !self.labels.is_empty() {
            return Ok(());
        }
        self.labels.push(Label { node: start, edge: 0, parent: 0, length: 0 });
        let (links, mut round, mut hops) = (&question.graph.forward, 0..1, 0);
        while !round.is_empty() && hops < question.max_hops {
            for parent in round.clone() {
                let Label { node, length, .. } = self.labels[parent];
                let waiting = self.labels[parent..round.end].iter().map(|label| label.node);
                let ahead = question.graph.read_ahead(links, node, waiting);
                let work = question.steps(links, node, |node, edge| {
                    let label = Label { node, edge, parent, length: question.extend(length, edge) };
                    let best = &mut self.best[node as usize];
                    if *best != 0 && self.labels[*best].length <= label.length {
                        return;
                    }
                    if *best < round.end {
                        *best = self.labels.len();
                        self.labels.push(label);
                    } else {
                        self.labels[*best] = label;
                    }
                });
                self.charge.cover(size_of_val(&self.best[..]) + self.labels.capacity() * size_of::<Label>())?;
                pace.spend(ahead + work).await;
            }
            (round, hops) = (round.end..self.labels.len(), hops + 1);
        }
        Ok(())
    }

    /// Makes `path` the cheapest walk to any of `ends`, if there is one.
    pub fn trace(&self, ends: impl Iterator<Item = Node>, path: &mut Path) -> bool {
        let reached = ends.map(|end| self.best[end as usize]).filter(|place| *place != 0);
        let Some(mut place) = reached.min_by_key(|place| self.labels[*place].length) else { return false };
        path.restart(self.labels[place].node);
        while place != 0 {
            let Label { edge, parent, .. } = self.labels[place];
            path.push(self.labels[parent].node, edge);
            place = parent;
        }
        true
    }
}
