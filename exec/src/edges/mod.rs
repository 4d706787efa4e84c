//! Reading adjacency arrays for a whole batch of vertices.
//!
//! In a large graph each vertex is a cache miss. So the work is split into tight passes with no dependent loads and
//! few branches, in which the processor can overlap many misses.

mod marks;
mod spans;

use std::hint::select_unpredictable;
use std::sync::Arc;

use arrow::array::{Array, UInt64Array};
pub(crate) use marks::{Hits, Marks};
use quiver_model::Result;
use quiver_model::vector::{READ_AHEAD, prefetch, read_scattered, widest};
use quiver_storage::Adjacency;
use serde::{Deserialize, Serialize};
pub(crate) use spans::{Span, Spans};

use crate::reference;

/// One way to leave a vertex: along one table of edges, in one direction. Tables are given by their number in the plan.
#[derive(Clone)]
pub struct Move {
    pub adjacency: Arc<Adjacency>,
    pub from: u32,
    pub edges: u32,
    pub to: u32,
    pub loops: Loops,
    /// The states of a path's automaton before and after the move.
    pub state: u32,
    pub next_state: u32,
}

/// Whether a move takes self loops. A loop reads the same both ways, so only one of two opposite moves may take it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Loops {
    Included,
    Skipped,
    Only,
}

/// A list is marked only if it is then probed at least once for so many of its entries.
const ENTRIES_PER_PROBE: usize = 8;

impl Move {
    #[inline]
    pub(crate) fn allows(&self, vertex: u64, target: u64) -> bool {
        self.loops == Loops::Included || (vertex == target) == (self.loops == Loops::Only)
    }

    /// The move to make from `vertices`: if the graph is shared, one that has their lists from their owners.
    pub(crate) fn near(&self, vertices: &UInt64Array) -> Result<Self> {
        if !self.adjacency.is_shared() {
            return Ok(self.clone());
        }
        let own = vertices.iter().flatten().filter(|vertex| reference::table(*vertex) == self.from);
        let mut rows: Vec<u32> = own.map(reference::row).collect();
        rows.sort_unstable();
        rows.dedup();
        Ok(Self { adjacency: Arc::new(self.adjacency.fetch(&rows)?), ..self.clone() })
    }

    /// For each of `vertices`, the positions in the adjacency array of the edges that leave it, self loops included.
    pub(crate) fn spans(&self, vertices: &UInt64Array) -> Vec<Span> {
        let (offsets, first) = (self.adjacency.offsets(), reference::new(self.from, 0));
        // A vertex of another table falls outside the offsets.
        let span = |row: usize| match offsets.get(row..) {
            Some([start, end, ..]) => Span { start: *start, end: *end },
            _ => Span::EMPTY,
        };
        let own_place = |vertex: &u64| match vertex.wrapping_sub(first) {
            row if row < offsets.len() as u64 - 1 => Span { start: row as u32, end: row as u32 + 1 },
            _ => Span::EMPTY,
        };
        let among = |fetched: &[u32], vertex: &u64| match fetched.binary_search(&reference::row(*vertex)) {
            Ok(list) if reference::table(*vertex) == self.from => Span { start: offsets[list], end: offsets[list + 1] },
            _ => Span::EMPTY,
        };
        let mut spans: Vec<Span> = match self.adjacency.fetched_vertices() {
            Some(fetched) => vertices.values().iter().map(|vertex| among(fetched, vertex)).collect(),
            None if self.adjacency.is_one_each() => vertices.values().iter().map(own_place).collect(),
            None => read_scattered(offsets, vertices.values(), |vertex| vertex.wrapping_sub(first) as usize, span),
        };
        clear_unknown(&mut spans, vertices);
        spans
    }

    /// The same, for just the edges that lead to the vertex beside each.
    pub(crate) fn spans_between(&self, vertices: &UInt64Array, others: &UInt64Array) -> Vec<Span> {
        let (mut spans, targets) = (self.spans(vertices), self.adjacency.targets());
        clear_unknown(&mut spans, others);
        if self.adjacency.max_degree() == 1 && self.loops == Loops::Included {
            for (span, other) in spans.iter_mut().zip(others.values()) {
                let target = reference::new(self.to, targets[(span.start as usize).min(targets.len() - 1)]);
                span.end = select_unpredictable(target == *other, span.end, span.start);
            }
            return spans;
        }
        warm(&spans, targets);
        let (mut marks, mut start) = (Marks::default(), 0);
        for same in vertices.values().chunk_by(|left, right| left == right) {
            let (spans, others) = (&mut spans[start..start + same.len()], &others.values()[start..start + same.len()]);
            start += same.len();
            let list = spans.iter().find(|span| !span.is_empty()).map_or(&[][..], |span| &targets[span.range()]);
            let is_marked = is_worth_marking(same.len(), list);
            if is_marked {
                marks.set(list);
            }
            for (span, other) in spans.iter_mut().zip(others) {
                let is_possible = reference::table(*other) == self.to && self.allows(same[0], *other);
                let row = reference::row(*other);
                *span = if is_possible && (!is_marked || marks.has(row)) { span.of(row, targets) } else { Span::EMPTY };
            }
            if is_marked {
                marks.clear(list);
            }
        }
        spans
    }

    /// Adds to each of `counts` the edges that this move offers from a vertex, or between it and another.
    pub(crate) fn count(&self, vertices: &UInt64Array, others: Option<&UInt64Array>, counts: &mut [i64]) {
        let mut add = |spans: Vec<Span>, sign: i64| {
            counts.iter_mut().zip(spans).for_each(|(count, span)| *count += sign * span.len() as i64);
        };
        let loops = || Self { loops: Loops::Only, ..self.clone() }.spans_between(vertices, vertices);
        match (others, self.loops) {
            (Some(others), Loops::Included)
                if self.adjacency.max_degree() > 1 && !self.adjacency.has_parallel_edges() =>
            {
                self.count_single_edges(vertices, others, counts);
            }
            (Some(others), _) => add(self.spans_between(vertices, others), 1),
            (None, Loops::Included) => add(self.spans(vertices), 1),
            (None, Loops::Only) => add(loops(), 1),
            (None, Loops::Skipped) => {
                add(self.spans(vertices), 1);
                add(loops(), -1);
            }
        }
    }

    /// Where two vertices have at most one edge, its place does not matter, and a bitmap has the whole answer.
    fn count_single_edges(&self, vertices: &UInt64Array, others: &UInt64Array, counts: &mut [i64]) {
        let (mut spans, targets) = (self.spans(vertices), self.adjacency.targets());
        clear_unknown(&mut spans, others);
        // Lists that fit a vector are searched with no branch, and leave nothing for the pass below.
        let mut has_long_lists = false;
        widest(
            #[inline(always)]
            || {
                for (row, (count, other)) in counts.iter_mut().zip(others.values()).enumerate() {
                    prefetch(targets, spans.get(row + READ_AHEAD).map_or(0, |span| span.start as usize));
                    let span = &mut spans[row];
                    match targets[span.start as usize..].first_chunk::<8>().filter(|list| span.len() <= list.len()) {
                        Some(list) => {
                            let (wanted, length) = (reference::row(*other), span.len() as u32);
                            let places = (0_u32..).zip(list);
                            let hits = places
                                .fold(0, |hits, (place, it)| hits | u32::from((*it == wanted) & (place < length)));
                            *count += i64::from((hits != 0) & (reference::table(*other) == self.to));
                            *span = Span::EMPTY;
                        }
                        None => has_long_lists = true,
                    }
                }
            },
        );
        if !has_long_lists {
            return;
        }
        warm(&spans, targets);
        let (mut marks, mut start) = (Marks::default(), 0);
        for same in spans.chunk_by(|left, right| left == right) {
            let (list, rows) = (&targets[same[0].range()], start..start + same.len());
            let pairs = counts[rows.clone()].iter_mut().zip(&others.values()[rows]);
            let is_here = |other: u64| reference::table(other) == self.to;
            if is_worth_marking(same.len(), list) {
                marks.set(list);
                pairs.for_each(|(count, other)| {
                    *count += i64::from(is_here(*other) & marks.has(reference::row(*other)))
                });
                marks.clear(list);
            } else if !list.is_empty() {
                let has = |other: u64| list.binary_search(&reference::row(other)).is_ok();
                pairs.for_each(|(count, other)| *count += i64::from(is_here(*other) & has(*other)));
            }
            start += same.len();
        }
    }
}

fn is_worth_marking(probes: usize, list: &[u32]) -> bool {
    probes > ENTRIES_PER_PROBE && probes * ENTRIES_PER_PROBE >= list.len()
}

fn clear_unknown(spans: &mut [Span], vertices: &UInt64Array) {
    if let Some(known) = vertices.nulls().filter(|known| known.null_count() > 0) {
        (!known.inner()).set_indices().for_each(|row| spans[row] = Span::EMPTY);
    }
}

/// Brings the middle of each list into the cache, ahead of a pass whose branches would wait for them one by one.
pub(crate) fn warm(spans: &[Span], targets: &[u32]) {
    /// Fewer targets than this stay in the cache anyway.
    const CACHED_TARGETS: usize = 1 << 17;
    if targets.len() > CACHED_TARGETS {
        let middles = spans.iter().map(|span| targets[(span.start.midpoint(span.end) as usize).min(targets.len() - 1)]);
        std::hint::black_box(middles.fold(0, u32::wrapping_add));
    }
}
