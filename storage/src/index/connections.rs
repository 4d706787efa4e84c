//! Sorts the connections that edges make into a list for each vertex.

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use quiver_model::Result;
use quiver_model::vector::{READ_AHEAD, prefetch};

use super::Adjacency;
use super::edge_ends::{Ends, check_connections};
use crate::memory::{Cache, Charge};
use crate::work::{cores, in_parallel};

const CONNECTIONS_PER_PASS: usize = 4096;

pub(super) struct Lists {
    pub offsets: Vec<u32>,
    /// A target and its edge share a word, so that placing them misses the cache once, and sorting moves both.
    pub pairs: Vec<u64>,
    pub max_degree: u32,
    pub working: Charge,
}

/// What an adjacency is built from.
pub(super) enum Connections {
    /// An end that is `None` is the edge's own row.
    Keys { edges: u32, live: Option<BooleanBuffer>, from: Option<Arc<Ends>>, to: Option<Arc<Ends>> },
    /// The same edges, in the other direction.
    Mirror(Arc<Adjacency>),
    /// The edge, the source and the target of each.
    Listed(Vec<Vec<[u32; 3]>>),
}

impl Connections {
    /// A counting sort by source, then a sort of each list. There are `count` edges.
    pub fn lists(&self, cache: &Cache, vertices: usize, count: u32) -> Result<Lists> {
        let mut total = 0u64;
        self.for_each(|_, sources, targets| total = total.saturating_add(sources.len() as u64 * targets.len() as u64));
        check_connections(total, count, cache)?;
        // A vertex's degree is counted two places on. Its start is then one place on, and grows into its end there.
        let mut offsets = vec![0u32; vertices + 2];
        self.in_passes(|sources, _| count_each(sources, &mut offsets[2..], |_, _| {}));
        let max_degree = offsets.iter().copied().max().unwrap_or(0);
        (1..=vertices).for_each(|vertex| offsets[vertex + 1] += offsets[vertex]);

        let (working, mut pairs) = (cache.borrow(total as usize * 8), vec![0u64; total as usize]);
        let mut places = [0; CONNECTIONS_PER_PASS];
        self.in_passes(|sources, placed| {
            count_each(sources, &mut offsets[1..], |at, place| places[at] = place);
            for (at, pair) in placed.iter().enumerate() {
                prefetch(&pairs, places.get(at + READ_AHEAD).map_or(0, |place| *place as usize));
                pairs[places[at] as usize] = *pair;
            }
        });
        offsets.pop();
        let came_by_target = matches!(self, Self::Keys { to: None, .. } | Self::Mirror(_));
        if max_degree > 1 && !came_by_target {
            sort_lists(&offsets, &mut pairs);
        }
        Ok(Lists { offsets, pairs, max_degree, working })
    }

    /// Calls `visit` with the sources and the pairs of some connections at a time, so that it can read ahead.
    fn in_passes(&self, mut visit: impl FnMut(&[u32], &[u64])) {
        let (mut sources, mut pairs, mut count) = ([0; CONNECTIONS_PER_PASS], [0; CONNECTIONS_PER_PASS], 0);
        self.for_each(|edge, from, to| {
            for source in from {
                for target in to {
                    (sources[count], pairs[count]) = (*source, u64::from(*target) << 32 | u64::from(edge));
                    count += 1;
                    if count == CONNECTIONS_PER_PASS {
                        visit(&sources, &pairs);
                        count = 0;
                    }
                }
            }
        });
        visit(&sources[..count], &pairs[..count]);
    }

    /// Calls `visit` with each edge, the vertices that it leaves and those that it reaches.
    #[inline]
    fn for_each(&self, mut visit: impl FnMut(u32, &[u32], &[u32])) {
        match self {
            Self::Keys { edges, live, from, to } => {
                for edge in (0..*edges).filter(|edge| live.as_ref().is_none_or(|live| live.value(*edge as usize))) {
                    let own = [edge];
                    let sources = from.as_ref().map_or(&own[..], |ends| ends.vertices(edge as usize));
                    let targets = to.as_ref().map_or(&own[..], |ends| ends.vertices(edge as usize));
                    visit(edge, sources, targets);
                }
            }
            Self::Listed(parts) => {
                parts.iter().flatten().for_each(|&[edge, source, target]| visit(edge, &[source], &[target]));
            }
            Self::Mirror(other) => {
                let (edges, sources) = (other.edges(), other.targets());
                for (target, list) in (0..).zip(other.offsets().windows(2)) {
                    for place in list[0] as usize..list[1] as usize {
                        visit(edges[place], &[sources[place]], &[target]);
                    }
                }
            }
        }
    }
}

/// Adds one to the count of each of `vertices`. `note` is given its place among them, and the count before.
#[inline]
fn count_each(vertices: &[u32], counts: &mut [u32], mut note: impl FnMut(usize, u32)) {
    for (at, vertex) in vertices.iter().enumerate() {
        prefetch(counts, vertices.get(at + READ_AHEAD).map_or(0, |later| *later as usize));
        note(at, counts[*vertex as usize]);
        counts[*vertex as usize] += 1;
    }
}

fn sort_lists(mut offsets: &[u32], mut pairs: &mut [u64]) {
    const SMALLEST_SHARE: usize = 64 << 10;
    let share = pairs.len().div_ceil(cores()).max(SMALLEST_SHARE);
    let mut shares = Vec::new();
    while offsets.len() > 1 {
        let lists = offsets.partition_point(|offset| ((offset - offsets[0]) as usize) < share).min(offsets.len() - 1);
        let (own, rest) = pairs.split_at_mut((offsets[lists] - offsets[0]) as usize);
        shares.push((&offsets[..=lists], own));
        (offsets, pairs) = (&offsets[lists..], rest);
    }
    in_parallel(shares, |(offsets, pairs)| {
        for list in offsets.windows(2) {
            pairs[(list[0] - offsets[0]) as usize..(list[1] - offsets[0]) as usize].sort_unstable();
        }
    });
}
