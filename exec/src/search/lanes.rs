//! Reachability from up to 64 starts at once. Each is one bit of a word, so an edge is read once for all the starts
//! that come to it in the same number of hops.

use quiver_model::Result;

use super::budget::{Charge, Pace};
use super::graph::Node;
use super::neighbours::{NODES_PER_PASS, Neighbours};
use super::question::Question;
use super::sink::Sink;

pub(super) const LANES: usize = u64::BITS as usize;

/// All are zero or empty between runs.
pub(super) struct Lanes {
    /// For each node, the lanes that have been there, and those that are arriving.
    words: Vec<[u64; 2]>,
    touched: Vec<Node>,
    arrivals: Vec<Node>,
    frontier: Vec<Node>,
    frontier_lanes: Vec<u64>,
    neighbours: Neighbours,
    _charge: Charge,
}

impl Lanes {
    /// Whether the first arrival at a vertex, of the walks that are long enough, stands for an allowed path.
    pub fn can_answer(question: &Question<'_>) -> bool {
        // A shortest closed walk repeats an edge only by going back along it.
        let closes_rightly = question.search.distinct_vertices || question.graph.has_one_move_per_edge;
        let fits_bounds = question.min_hops == 0 || (question.min_hops == 1 && closes_rightly);
        question.wanted() == 1
            && question.weights.is_none()
            && !question.needs_paths()
            && (question.is_walk() || (question.allows_all_simple_walks() && fits_bounds))
    }

    pub fn new(question: &Question<'_>) -> Result<Self> {
        let nodes = question.graph.node_count();
        Ok(Self {
            _charge: question.ledger.charge(40 * nodes)?,
            words: vec![[0; 2]; nodes],
            touched: Vec::new(),
            arrivals: Vec::new(),
            frontier: Vec::new(),
            frontier_lanes: Vec::new(),
            neighbours: Neighbours::default(),
        })
    }

    /// Emits what each of `starts`, an input row and its node, reaches. Returns whether the lanes shared much work.
    pub async fn run(
        &mut self,
        question: &Question<'_>,
        starts: &[(u32, Node)],
        sink: &mut Sink,
        pace: &mut Pace,
    ) -> Result<bool> {
        let graph = question.graph;
        for (lane, (_, start)) in starts.iter().enumerate() {
            arrive(&mut self.words, &mut self.arrivals, *start, 1 << lane);
        }
        let (mut hops, mut visits, mut lane_visits) = (0, 0, 0);
        while !self.arrivals.is_empty() {
            let is_long_enough = hops >= question.min_hops;
            for node in self.arrivals.drain(..) {
                let [seen, arriving] = self.words[node as usize];
                let mut unreported = if is_long_enough && graph.is_end(node) { arriving } else { 0 };
                let vertex = graph.vertex(node);
                if !graph.has_one_end_per_vertex {
                    graph.ends(vertex).for_each(|end| unreported &= !self.words[end as usize][0]);
                }
                // A walk that is still too short must be free to come here again.
                let is_final = is_long_enough || question.search.distinct_vertices;
                self.words[node as usize] = [if is_final { seen | arriving } else { 0 }, 0];
                if is_final && seen == 0 {
                    self.touched.push(node);
                }
                self.frontier.push(node);
                self.frontier_lanes.push(arriving);
                (visits, lane_visits) = (visits + 1, lane_visits + u64::from(arriving.count_ones()));
                while unreported != 0 {
                    sink.row = starts[unreported.trailing_zeros() as usize].0;
                    sink.push_end(question, vertex, hops, hops)?;
                    if sink.is_full() {
                        sink.flush().await;
                    }
                    unreported &= unreported - 1;
                }
            }
            if hops < question.max_hops && question.takes_all(&graph.forward) {
                for start in (0..self.frontier.len()).step_by(NODES_PER_PASS) {
                    pace.spend(self.leave(question, start)).await;
                }
            } else if hops < question.max_hops {
                for (place, (node, lanes)) in self.frontier.iter().zip(&self.frontier_lanes).enumerate() {
                    let ahead = graph.read_ahead(&graph.forward, *node, self.frontier[place..].iter().copied());
                    let (words, arrivals) = (&mut self.words[..], &mut self.arrivals);
                    let work = question.steps(&graph.forward, *node, |next, _| arrive(words, arrivals, next, *lanes));
                    pace.spend(ahead + work).await;
                }
            }
            self.frontier.clear();
            self.frontier_lanes.clear();
            hops += 1;
        }
        self.touched.drain(..).for_each(|node| self.words[node as usize] = [0; 2]);
        Ok(lane_visits >= 3 * visits)
    }

    /// Follows the edges of the frontier's next nodes from `start`. Returns the work.
    fn leave(&mut self, question: &Question<'_>, start: usize) -> usize {
        let (from, lanes) = (&self.frontier[start..], &self.frontier_lanes[start..]);
        let from = &from[..from.len().min(NODES_PER_PASS)];
        let (nodes, origins) = self.neighbours.gather(question.graph, &question.graph.forward, from);
        let mut count = 0;
        for (place, origin) in origins.iter().enumerate() {
            let [seen, arriving] = &mut self.words[nodes[place] as usize];
            let fresh = lanes[*origin as usize] & !*seen;
            nodes[count] = nodes[place];
            count += usize::from((fresh != 0) & (*arriving == 0));
            *arriving |= fresh;
        }
        self.arrivals.extend_from_slice(&nodes[..count]);
        from.len() + nodes.len()
    }
}

#[inline]
fn arrive(words: &mut [[u64; 2]], arrivals: &mut Vec<Node>, node: Node, lanes: u64) {
    let [seen, arriving] = &mut words[node as usize];
    let fresh = lanes & !*seen;
    if fresh != 0 {
        if *arriving == 0 {
            arrivals.push(node);
        }
        *arriving |= fresh;
    }
}
