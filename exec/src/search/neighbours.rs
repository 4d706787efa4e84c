//! The nodes that the edges of many nodes lead to, gathered in passes that have no branch on what they read.
//!
//! Following one node's edges at a time mispredicts the length of every list, and waits for every cache miss.

use std::hint::select_unpredictable;

use quiver_model::vector::{widest, write_shifted};

use super::graph::{Graph, Links, Node};

/// How many nodes to gather for at once.
pub(super) const NODES_PER_PASS: usize = 512;
const STRIDE: usize = 8;

/// Its arrays only grow, and have slack at their ends.
#[derive(Default)]
pub(super) struct Neighbours {
    nodes: Vec<Node>,
    /// For each, the place of the node that it was reached from.
    origins: Vec<u32>,
    /// Each list's origin, start and end.
    lists: Vec<[u32; 3]>,
}

impl Neighbours {
    pub fn bytes(&self) -> usize {
        8 * self.nodes.len()
    }

    /// The neighbours of `from`, and their origins. `links` must be [plain](Links::are_plain).
    pub fn gather(&mut self, graph: &Graph, links: &Links, from: &[Node]) -> (&mut [Node], &[u32]) {
        self.lists.resize(self.lists.len().max(from.len()), [0; 3]);
        let mut count = 0;
        let (least, greatest) = from.iter().fold((Node::MAX, 0), |(min, max), node| (min.min(*node), max.max(*node)));
        let lists = graph.lists(links).filter(|(own, ..)| own.start <= greatest && least < own.end);
        for (own, offsets, targets, first_target) in lists {
            let (mut lists, mut total) = (0, 0);
            for (origin, node) in (0..).zip(from) {
                let row = select_unpredictable(own.contains(node), node.wrapping_sub(own.start), 0) as usize;
                let start = offsets[row];
                let end = select_unpredictable(own.contains(node), offsets[row + 1], start);
                self.lists[lists] = [origin, start, end];
                (lists, total) = (lists + usize::from(start < end), total + (end - start) as usize);
            }
            if self.nodes.len() < count + total + STRIDE {
                self.nodes.resize(count + total + STRIDE, 0);
                self.origins.resize(count + total + STRIDE, 0);
            }
            let (nodes, origins) = (&mut self.nodes[..], &mut self.origins[..]);
            widest(
                #[inline(always)]
                || {
                    for &[origin, start, end] in &self.lists[..lists] {
                        let (list, length) = (&targets[start as usize..], (end - start) as usize);
                        for offset in (0..length).step_by(STRIDE) {
                            let last = || std::array::from_fn(|step| list.get(offset + step).copied().unwrap_or(0));
                            let rows: [u32; STRIDE] = list[offset..].first_chunk().copied().unwrap_or_else(last);
                            write_shifted(&mut nodes[count + offset..], &rows, first_target);
                            origins[count + offset..][..STRIDE].fill(origin);
                        }
                        count += length;
                    }
                },
            );
        }
        (&mut self.nodes[..count], &self.origins[..count])
    }
}
