//! The best way to complete the tail of a path, by an A* search back to the start that the forward tree guides.
//!
//! The completion keeps to the bounds and avoids what the tail has used, but may repeat its own vertices and edges.
//! Dropping that one rule is what makes the search polynomial.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;
use quiver_model::Result;

use super::budget::{Charge, Pace};
use super::graph::{Edge, Links, Node};
use super::path::{Path, Used};
use super::question::{Length, Question};
use super::tree::Tree;

/// A way on from a node: the place of a step among all that lead back from it, or [`STOP`].
pub(super) type Choice = u32;
pub(super) const STOP: Choice = Choice::MAX;

/// A walk, and the choice made at each of its nodes.
pub(super) struct Route {
    pub path: Path,
    pub choices: Vec<Choice>,
}

impl Route {
    /// Its part up to the node after `edges` edges, where no choice is made yet.
    pub fn first(&self, edges: usize) -> Self {
        let path = Path { nodes: self.path.nodes[..=edges].to_vec(), edges: self.path.edges[..edges].to_vec() };
        Self { path, choices: self.choices[..edges].to_vec() }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + 4 * (self.path.nodes.capacity() + self.path.edges.capacity() + self.choices.capacity())
    }
}

/// Where a walk back from the far end has got to.
#[derive(Clone, Copy)]
pub(super) struct Tip {
    pub node: Node,
    pub hops: u64,
    pub length: Length,
}

/// What is known about the ways from the start.
#[derive(Clone, Copy)]
pub(super) struct Guide<'a> {
    pub question: &'a Question<'a>,
    pub backward: &'a Links,
    pub start: Node,
    pub forward: &'a Tree,
    /// The tree by hops, where `forward` is by cost and has kept within it.
    pub near: Option<&'a Tree>,
    pub max_hops: u64,
}

impl Guide<'_> {
    /// A lower bound on the length from the start to `tip`. `None` if no allowed path goes through it.
    #[inline]
    fn rest(&self, tip: Tip) -> Option<Length> {
        let (graph, hops_owed) = (self.question.graph, self.question.min_hops.saturating_sub(tip.hops));
        if self.question.search.distinct_vertices && graph.vertex(tip.node) == graph.vertex(self.start) {
            return (self.may_stop(tip) && tip.hops <= self.max_hops).then_some(0);
        }
        let bound = |tree: &Tree| if tip.node == self.start { Some(0) } else { tree.lower_bound(tip.node) };
        let (length, hops) = match self.question.weights {
            None => bound(self.forward).map(|hops| (hops.max(hops_owed), hops))?,
            Some(_) => (bound(self.forward)?, self.near.map_or(Some(0), bound)?),
        };
        (tip.hops.saturating_add(hops) <= self.max_hops).then_some(length)
    }

    fn may_stop(&self, tip: Tip) -> bool {
        tip.node == self.start && tip.hops >= self.question.min_hops
    }

    /// Visits the steps back from `tip` that may lead to the start, with a bound on the rest. `banned` is sorted.
    #[inline]
    fn steps(&self, tip: Tip, used: &Used, banned: &[Choice], mut visit: impl FnMut(Label, Length)) -> usize {
        let (question, mut choice) = (self.question, 0);
        question.steps(self.backward, tip.node, |node, edge| {
            let next = Tip { node, hops: tip.hops + 1, length: question.extend(tip.length, edge) };
            if let Some(rest) = self.rest(next)
                && banned.binary_search(&choice).is_err()
                && used.allows(question, node, edge)
            {
                visit(Label { tip: next, edge, choice, parent: None }, rest);
            }
            choice += 1;
        })
    }

    /// A lower bound on the whole length of any completion, from a look at its first step alone.
    pub async fn estimate(&self, tip: Tip, used: &Used, banned: &[Choice], pace: &mut Pace) -> Option<Length> {
        if self.may_stop(tip) && !banned.contains(&STOP) {
            return Some(tip.length);
        }
        if self.question.search.distinct_vertices && tip.node == self.start {
            return None;
        }
        let mut least = None;
        let work = self.steps(tip, used, banned, |label, rest| {
            least = least.into_iter().chain([self.question.add(label.tip.length, rest)]).min();
        });
        pace.spend(work).await;
        least
    }
}

#[derive(Clone, Copy)]
struct Label {
    tip: Tip,
    edge: Edge,
    choice: Choice,
    parent: Option<usize>,
}

/// The labels that make others at the same place needless.
struct Rivals {
    /// The length and hops of the shortest in the queue so far.
    best_queued: (Length, u64),
    /// Labels leave the queue shortest first, so a later one is of use only if it has fewer hops than this.
    fewest_hops_left: u64,
}

pub(super) struct Completion {
    labels: Vec<Label>,
    /// By the bound on the whole length, and then nearest to the start first, so that ties are not all explored.
    queue: BinaryHeap<Reverse<(Length, Length, usize)>>,
    /// By node and, until there are enough, hops.
    rivals: HashMap<(Node, u64), Rivals>,
    charge: Charge,
}

impl Completion {
    pub fn new(question: &Question<'_>) -> Result<Self> {
        let charge = question.ledger.charge(0)?;
        Ok(Self { labels: Vec::new(), queue: BinaryHeap::new(), rivals: HashMap::default(), charge })
    }

    /// Completes `route`, which ends at `tip`, without making a `banned` choice there. Returns its whole length.
    pub async fn complete(
        &mut self,
        guide: &Guide<'_>,
        (route, tip): (&mut Route, Tip),
        used: &Used,
        banned: &[Choice],
        pace: &mut Pace,
    ) -> Result<Option<Length>> {
        if guide.may_stop(tip) && !banned.contains(&STOP) {
            route.choices.push(STOP);
            return Ok(Some(tip.length));
        }
        self.labels.clear();
        self.queue.clear();
        // Clearing costs as much as the table is large, which one long search must not leave to many short ones.
        let last_size = self.rivals.len();
        self.rivals.clear();
        self.rivals.shrink_to(4 * last_size);
        // The tip is no rival of later labels at its node, as they are free of its bans.
        let mut work = guide.steps(tip, used, banned, |label, rest| self.offer(guide, label, rest));
        while let Some(Reverse((_, _, number))) = self.queue.pop() {
            self.charge
                .cover(48 * self.labels.capacity() + 24 * self.queue.capacity() + 48 * self.rivals.capacity())?;
            pace.spend(4 * std::mem::take(&mut work)).await;
            let tip = self.labels[number].tip;
            if guide.may_stop(tip) {
                self.append(number, route);
                return Ok(Some(tip.length));
            }
            let (place, hops) = rivalry(guide, tip);
            if let Some(rivals) = self.rivals.get_mut(&place).filter(|rivals| hops < rivals.fewest_hops_left) {
                rivals.fewest_hops_left = hops;
                let parent = Some(number);
                work = guide.steps(tip, used, &[], |label, rest| self.offer(guide, Label { parent, ..label }, rest));
            }
        }
        Ok(None)
    }

    fn offer(&mut self, guide: &Guide<'_>, label: Label, rest: Length) {
        let ((place, hops), length) = (rivalry(guide, label.tip), label.tip.length);
        let none = Rivals { best_queued: (Length::MAX, u64::MAX), fewest_hops_left: u64::MAX };
        let rivals = self.rivals.entry(place).or_insert(none);
        if hops < rivals.fewest_hops_left && (length < rivals.best_queued.0 || hops < rivals.best_queued.1) {
            rivals.best_queued = rivals.best_queued.min((length, hops));
            self.queue.push(Reverse((guide.question.add(length, rest), rest, self.labels.len())));
            self.labels.push(label);
        }
    }

    fn append(&self, last: usize, route: &mut Route) {
        let numbers: Vec<usize> = std::iter::successors(Some(last), |number| self.labels[*number].parent).collect();
        for label in numbers.iter().rev().map(|number| &self.labels[*number]) {
            route.path.push(label.tip.node, label.edge);
            route.choices.push(label.choice);
        }
        route.choices.push(STOP);
    }
}

/// The place at which `tip` competes, and the hops that count against it there: none without an upper bound.
fn rivalry(guide: &Guide<'_>, tip: Tip) -> ((Node, u64), u64) {
    ((tip.node, tip.hops.min(guide.question.min_hops)), if guide.max_hops == u64::MAX { 0 } else { tip.hops })
}
