//! The tree of best walks from one place, grown piece by piece: breadth first by hops, or by Dijkstra's method.
//!
//! It knows neither the mode nor the bounds, so its lengths are lower bounds on those of the paths that are allowed.
//! Its arrays are reused, and only what a search touched is reset.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::select_unpredictable;
use std::ops::Range;

use quiver_model::Result;

use super::budget::{Charge, Pace};
use super::graph::{Edge, Links, Node};
use super::neighbours::{NODES_PER_PASS, Neighbours};
use super::path::Path;
use super::question::{Length, Question};

pub(super) struct Tree {
    /// For each node, one more than the hops of its best walk so far, or 0 if it has none.
    depths: Vec<u32>,
    /// Empty if no walk will be traced.
    parents: Vec<(Node, Edge)>,
    /// Empty if walks are ranked by hops.
    lengths: Vec<Length>,
    reached: Vec<Node>,
    /// By hops: the nodes from this place in `reached` on are `level` hops away, and are yet to be left.
    frontier: usize,
    level: u32,
    /// By cost: the nodes that are yet to be left.
    queue: BinaryHeap<Reverse<(Length, Node)>>,
    neighbours: Neighbours,
    /// By cost: the steps from one node that may improve on a walk.
    promising: Vec<(Node, Edge)>,
    array_bytes: usize,
    charge: Charge,
}

impl Tree {
    pub fn new(question: &Question<'_>, by_cost: bool, has_parents: bool) -> Result<Self> {
        let nodes = question.graph.node_count();
        let (parents, lengths) = (if has_parents { nodes } else { 0 }, if by_cost { nodes } else { 0 });
        let array_bytes = 4 * nodes + 8 * (parents + lengths);
        Ok(Self {
            charge: question.ledger.charge(array_bytes)?,
            depths: vec![0; nodes],
            parents: vec![(0, 0); parents],
            lengths: vec![0; lengths],
            reached: Vec::new(),
            frontier: 0,
            level: 0,
            queue: BinaryHeap::new(),
            neighbours: Neighbours::default(),
            promising: Vec::new(),
            array_bytes,
        })
    }

    fn is_by_cost(&self) -> bool {
        !self.lengths.is_empty()
    }

    /// Starts again from `roots`.
    pub fn plant(&mut self, roots: impl IntoIterator<Item = Node>) {
        self.reached.drain(..).for_each(|node| self.depths[node as usize] = 0);
        self.queue.clear();
        (self.frontier, self.level) = (0, 0);
        for root in roots {
            self.depths[root as usize] = 1;
            self.reached.push(root);
            if self.is_by_cost() {
                self.lengths[root as usize] = 0;
                self.queue.push(Reverse((0, root)));
            }
        }
    }

    /// Starts again from `start`. If the path of no edges is too short, the start counts as not yet reached, so that
    /// the best way back to it is found like the way to any other node.
    pub fn plant_start(&mut self, question: &Question<'_>, start: Node) -> usize {
        if question.min_hops == 0 {
            self.plant([start]);
            return 0;
        }
        self.plant([]);
        self.level = 1;
        if self.is_by_cost() {
            self.relax(question, &question.graph.forward, start, (1, 0), |_, _| {})
        } else {
            self.discover(question, &question.graph.forward, start)
        }
    }

    pub fn reached(&self) -> &[Node] {
        &self.reached
    }

    pub fn frontier(&self) -> &[Node] {
        &self.reached[self.frontier..]
    }

    pub fn level(&self) -> u64 {
        self.level.into()
    }

    #[inline]
    pub fn hops(&self, node: Node) -> Option<u64> {
        self.depths[node as usize].checked_sub(1).map(u64::from)
    }

    #[inline]
    pub fn length(&self, node: Node) -> Option<Length> {
        self.hops(node).map(|hops| self.lengths.get(node as usize).copied().unwrap_or(hops))
    }

    /// No walk that is yet to be found is shorter than this. `None` if all are found.
    #[inline]
    pub fn horizon(&self) -> Option<Length> {
        if self.is_by_cost() {
            self.queue.peek().map(|Reverse((length, _))| *length)
        } else {
            (self.frontier < self.reached.len()).then(|| self.level() + 1)
        }
    }

    /// No walk to `node` is shorter than this, however far the tree has grown. `None` if there is no walk.
    #[inline]
    pub fn lower_bound(&self, node: Node) -> Option<Length> {
        match (self.length(node), self.horizon()) {
            (Some(length), Some(horizon)) => Some(length.min(horizon)),
            (length, horizon) => length.or(horizon),
        }
    }

    /// Continues `path`, whose last node is `node`, to the root.
    pub fn trace(&self, mut node: Node, path: &mut Path) {
        for _ in 1..self.depths[node as usize] {
            let (parent, edge) = self.parents[node as usize];
            path.push(parent, edge);
            node = parent;
        }
    }

    /// Grows a tree by hops until it is whole or `max_hops` deep.
    pub async fn grow_levels(&mut self, question: &Question<'_>, pace: &mut Pace) -> Result<()> {
        while self.horizon().is_some_and(|hops| hops <= question.max_hops) {
            self.grow_level(question, &question.graph.forward, pace).await?;
        }
        Ok(())
    }

    pub async fn grow_level(&mut self, question: &Question<'_>, links: &Links, pace: &mut Pace) -> Result<()> {
        let level = self.frontier..self.reached.len();
        (self.frontier, self.level) = (level.end, self.level + 1);
        let is_in_bulk = level.len() > 3 && self.parents.is_empty() && question.takes_all(links);
        for place in level.clone().step_by(if is_in_bulk { NODES_PER_PASS } else { 1 }) {
            let work = match is_in_bulk {
                true => self.discover_all(question, links, place..level.end.min(place + NODES_PER_PASS)),
                false => {
                    let (node, rest) = (self.reached[place], self.reached[place..].iter().copied());
                    question.graph.read_ahead(links, node, rest) + self.discover(question, links, node)
                }
            };
            self.account()?;
            pace.spend(work).await;
        }
        Ok(())
    }

    fn discover_all(&mut self, question: &Question<'_>, links: &Links, places: Range<usize>) -> usize {
        let (nodes, _) = self.neighbours.gather(question.graph, links, &self.reached[places.clone()]);
        let (depths, depth, mut count) = (&mut self.depths[..], self.level + 1, 0);
        for place in 0..nodes.len() {
            let node = nodes[place];
            let known = depths[node as usize];
            (depths[node as usize], nodes[count]) = (select_unpredictable(known == 0, depth, known), node);
            count += usize::from(known == 0);
        }
        self.reached.extend_from_slice(&nodes[..count]);
        places.len() + nodes.len()
    }

    #[inline]
    fn discover(&mut self, question: &Question<'_>, links: &Links, node: Node) -> usize {
        let (depths, depth) = (&mut self.depths[..], self.level + 1);
        question.steps(links, node, |next, edge| {
            if depths[next as usize] == 0 {
                depths[next as usize] = depth;
                self.reached.push(next);
                if let Some(parent) = self.parents.get_mut(next as usize) {
                    *parent = (node, edge);
                }
            }
        })
    }

    /// Grows a tree by cost from its cheapest waiting node, if `may_leave` that. Returns the work.
    #[inline]
    pub fn grow_cheapest(
        &mut self,
        question: &Question<'_>,
        links: &Links,
        may_leave: impl FnOnce(Node) -> bool,
        on_improvement: impl FnMut(Node, Length),
    ) -> Result<usize> {
        let Some(Reverse((length, node))) = self.queue.pop() else { return Ok(0) };
        if length > self.lengths[node as usize] || !may_leave(node) {
            return Ok(0);
        }
        // The front of a heap has most of its least entries.
        let ahead = question.graph.read_ahead(links, node, self.queue.iter().map(|Reverse((_, node))| *node));
        let work = ahead + self.relax(question, links, node, (self.depths[node as usize], length), on_improvement);
        self.account()?;
        Ok(work)
    }

    #[inline]
    fn relax(
        &mut self,
        question: &Question<'_>,
        links: &Links,
        node: Node,
        (depth, length): (u32, Length),
        mut on_improvement: impl FnMut(Node, Length),
    ) -> usize {
        let (depths, lengths, promising, mut count) = (&self.depths[..], &self.lengths[..], &mut self.promising, 0);
        // Few steps improve anything. They are picked without a branch, so that the misses for the weights overlap.
        let work = question.graph.steps(
            links,
            node,
            #[inline(always)]
            |next, edge| {
                if count == promising.len() {
                    promising.push((0, 0));
                }
                promising[count] = (next, edge);
                let improves = (depths[next as usize] == 0) | (lengths[next as usize] > question.extend(length, edge));
                count += usize::from(improves & question.rule.is_none_or(|rule| rule.allows(edge)));
            },
        );
        for &(next, edge) in &self.promising[..count] {
            let (place, length) = (next as usize, question.extend(length, edge));
            if self.depths[place] == 0 {
                self.reached.push(next);
            } else if self.lengths[place] <= length {
                continue;
            }
            (self.depths[place], self.lengths[place]) = (depth + 1, length);
            if let Some(parent) = self.parents.get_mut(place) {
                *parent = (node, edge);
            }
            self.queue.push(Reverse((length, next)));
            on_improvement(next, length);
        }
        work
    }

    #[inline]
    fn account(&mut self) -> Result<()> {
        let lists = 4 * self.reached.capacity() + 16 * self.queue.capacity() + self.neighbours.bytes();
        self.charge.cover(self.array_bytes + lists)
    }
}
