//! `Intersect`: the vertices that two known vertices both lead to. It closes a cycle without listing its open paths.
//!
//! Each row costs about the shorter of its two sorted lists: a much longer one is galloped through, and otherwise the
//! anchor's list is made a bitmap, once for all the consecutive rows that share that anchor.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::datatypes::DataType;
use quiver_model::Result;

use super::expand::references_at;
use super::fan_out::{self, Chunk, FanOut};
use crate::edges::{Hits, Marks, Move, Span, Spans, warm};
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Expr, Loops, Scope, Stage, reference};

/// Gallop through a list that is this many times as long as the other.
const GALLOP_RATIO: usize = 48;
/// About how many entries are read before the operator gives what it has.
const ENTRIES_PER_TURN: usize = 1 << 18;

pub struct Side {
    pub from: Expr,
    pub moves: Vec<Move>,
    pub adds_edge: bool,
}

/// Adds, in this order and as far as they are asked for, the common vertex, the anchor's edge and the other's.
pub struct Intersect {
    pub carry: Carry,
    /// The side whose vertex changes less often from row to row.
    pub anchor: Side,
    pub other: Side,
    pub adds_vertex: bool,
}

impl Stage for Intersect {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let added = [self.adds_vertex, self.anchor.adds_edge, self.other.adds_edge].into_iter().filter(|adds| *adds);
        let schema = self.carry.schema(&input.schema(), added.map(|_| DataType::UInt64));
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

#[derive(Default)]
pub(super) struct Cursor {
    /// The vertices of the two sides.
    ends: Vec<UInt64Array>,
    /// Each pair of a move of the anchor and one of the other side is intersected for all rows before the next.
    pairs_begun: usize,
    pair: Option<[Move; 2]>,
    anchors: Vec<Span>,
    others: Vec<Span>,
    row: usize,
    marks: Marks,
    marked: Range,
    /// The hits that are being listed, by their rows and their positions on the other side. Then those on the anchor's.
    hits: Hits,
    partners: Spans,
}

type Range = std::ops::Range<usize>;

impl FanOut for Intersect {
    const NAME: &'static str = "Intersect";
    type Cursor = Cursor;

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, _: &RecordBatch, frame: &Frame<'_>) -> Result<Cursor> {
        let ends = vec![frame.references(&self.anchor.from)?, frame.references(&self.other.from)?];
        Ok(Cursor { ends, ..Cursor::default() })
    }

    fn next(&self, cursor: &mut Cursor, limit: usize) -> Result<Option<Chunk>> {
        if cursor.partners.is_finished() && cursor.row == cursor.anchors.len() {
            let Some(pair) = self.pairs().nth(cursor.pairs_begun) else { return Ok(None) };
            cursor.begin(pair)?;
        }
        let Some(moves) = cursor.pair.clone() else { return Ok(None) };
        let pair @ [anchor, other] = moves.each_ref();
        if cursor.partners.is_finished() {
            cursor.find_hits(anchor.adjacency.targets(), other.adjacency.targets(), limit);
            cursor.strike_loops(pair);
            if !self.anchor.adds_edge && !anchor.adjacency.has_parallel_edges() && cursor.hits.lists.len() <= limit {
                let Hits { lists, positions } = std::mem::take(&mut cursor.hits);
                return Ok(Some(self.chunk(pair, lists, &positions, &[])));
            }
            let partners = cursor.hits.lists.iter().zip(&cursor.hits.positions).map(|(row, position)| {
                cursor.anchors[*row as usize]
                    .of(other.adjacency.targets()[*position as usize], anchor.adjacency.targets())
            });
            cursor.partners = Spans::new(partners.collect());
        }
        let (hits, anchor_positions) = cursor.partners.next(limit);
        let of_hits = |values: &[u32]| hits.iter().map(|hit| values[*hit as usize]).collect::<Vec<u32>>();
        Ok(Some(self.chunk(pair, of_hits(&cursor.hits.lists), &of_hits(&cursor.hits.positions), &anchor_positions)))
    }
}

impl Intersect {
    fn pairs(&self) -> impl Iterator<Item = [&Move; 2]> {
        let all = self.anchor.moves.iter().flat_map(|anchor| self.other.moves.iter().map(move |other| [anchor, other]));
        all.filter(|[anchor, other]| anchor.to == other.to)
    }

    fn chunk(
        &self,
        [anchor, other]: [&Move; 2],
        parents: Vec<u32>,
        positions: &[u32],
        anchor_positions: &[u32],
    ) -> Chunk {
        let columns = [
            (self.adds_vertex, positions, other.to, other.adjacency.targets()),
            (self.anchor.adds_edge, anchor_positions, anchor.edges, anchor.adjacency.edges()),
            (self.other.adds_edge, positions, other.edges, other.adjacency.edges()),
        ];
        let wanted = columns.into_iter().filter(|(adds, ..)| *adds);
        let added =
            wanted.map(|(_, at, table, rows)| Arc::new(UInt64Array::from(references_at(at, table, rows))) as ArrayRef);
        Chunk { rows: parents.len(), parents, added: added.collect() }
    }
}

impl Cursor {
    fn begin(&mut self, [anchor, other]: [&Move; 2]) -> Result<()> {
        let (anchor, other) = (anchor.near(&self.ends[0])?, other.near(&self.ends[1])?);
        let (anchors, others) = (anchor.spans(&self.ends[0]), other.spans(&self.ends[1]));
        warm(&others, other.adjacency.targets());
        let (ends, pairs_begun) = (std::mem::take(&mut self.ends), self.pairs_begun + 1);
        *self = Self { ends, pairs_begun, pair: Some([anchor, other]), anchors, others, ..Self::default() };
        Ok(())
    }

    fn strike_loops(&mut self, moves: [&Move; 2]) {
        let (Hits { lists, positions }, targets) = (&mut self.hits, moves[1].adjacency.targets());
        for (step, vertices) in moves.into_iter().zip(&self.ends).filter(|(step, _)| step.loops != Loops::Included) {
            let mut count = 0;
            for hit in 0..lists.len() {
                let common = reference::new(step.to, targets[positions[hit] as usize]);
                (lists[count], positions[count]) = (lists[hit], positions[hit]);
                count += usize::from(step.allows(vertices.value(lists[hit] as usize), common));
            }
            lists.truncate(count);
            positions.truncate(count);
        }
    }

    /// Intersects the lists of the next rows, until there are `wanted` hits or it is time to yield.
    fn find_hits(&mut self, anchor_targets: &[u32], other_targets: &[u32], wanted: usize) {
        self.hits.lists.clear();
        self.hits.positions.clear();
        let mut entries = 0;
        while self.row < self.anchors.len() && self.hits.lists.len() < wanted / 2 + 1 && entries < ENTRIES_PER_TURN {
            let (anchor, other) = (self.anchors[self.row], self.others[self.row]);
            let (anchor_list, other_list) = (&anchor_targets[anchor.range()], &other_targets[other.range()]);
            let is_far_longer = |other: &Span| other.len() > GALLOP_RATIO * anchor.len();
            if is_far_longer(&other) {
                let distinct = anchor_list.chunk_by(|left, right| left == right).map(|same| same[0]);
                let mut rest = 0;
                for row in distinct {
                    rest += gallop(&other_list[rest..], row);
                    let equal = other_list[rest..].iter().take_while(|target| **target == row).count() as u32;
                    self.hits.positions.extend(other.start + rest as u32..other.start + rest as u32 + equal);
                }
            } else if self.marked == anchor.range() || self.mark(anchor_targets) {
                let (first, until) = (self.row, entries + wanted / 2 + 1);
                while self.anchors.get(self.row) == Some(&anchor)
                    && !is_far_longer(&self.others[self.row])
                    && entries < until
                {
                    (entries, self.row) = (entries + 1 + self.others[self.row].len(), self.row + 1);
                }
                self.marks.find(other_targets, &self.others[first..self.row], first as u32, &mut self.hits);
                continue;
            } else {
                let mut rest = anchor_list;
                for (position, row) in (other.start..).zip(other_list) {
                    rest = &rest[gallop(rest, *row)..];
                    self.hits.positions.extend((rest.first() == Some(row)).then_some(position));
                }
            }
            self.hits.lists.resize(self.hits.positions.len(), self.row as u32);
            (entries, self.row) = (entries + 1 + anchor.len().min(other.len()), self.row + 1);
        }
    }

    /// Makes the current anchor's list the bitmap, if the rows that share it have enough entries to pay for that.
    fn mark(&mut self, targets: &[u32]) -> bool {
        const LOOK_AHEAD: usize = 64;
        let anchor = self.anchors[self.row].range();
        let rows = self.anchors[self.row..].iter().zip(&self.others[self.row..]).take(LOOK_AHEAD);
        let sharing = rows.take_while(|(same, _)| same.range() == anchor);
        let (count, entries) = sharing.fold((0, 0), |(count, entries), (_, other)| (count + 1, entries + other.len()));
        let pays = count == LOOK_AHEAD || entries * 8 >= anchor.len();
        if pays {
            self.marks.clear(&targets[self.marked.clone()]);
            self.marks.set(&targets[anchor.clone()]);
            self.marked = anchor;
        }
        pays
    }
}

/// How many entries of a sorted list are below `row`. It costs the logarithm of the answer, not of the list.
#[inline]
fn gallop(list: &[u32], row: u32) -> usize {
    let mut reach = 8;
    while reach < list.len() && list[reach] < row {
        reach *= 4;
    }
    list[..reach.min(list.len())].partition_point(|other| *other < row)
}
