//! The rows in each row's frame.

use std::ops::Range;

use arrow::array::make_comparator;
use arrow::compute::SortOptions;
use quiver_model::{Error, Result, key};

use super::integers::Integers;
use super::layout::Layout;
use super::{Chunk, FrameBound, FrameExclusion, FrameUnit, WindowFrame};
use crate::Expr;

/// A frame in order: what lies before the excluded rows, the current row if it alone is spared, and what lies after.
pub(super) type Pieces = [Range<usize>; 3];

/// Stands for a bound that the row's key gives no value for, which empties its frame.
const NO_BOUND: u32 = u32::MAX;

pub(super) struct Frames<'a> {
    pub layout: &'a Layout,
    starts: Vec<u32>,
    ends: Vec<u32>,
    exclusion: FrameExclusion,
}

impl<'a> Frames<'a> {
    pub fn new(frame: &WindowFrame<Expr>, chunk: &Chunk<'a>) -> Result<Self> {
        let starts = bounds(&frame.start, frame.unit, Side::Start, chunk)?;
        let ends = bounds(&frame.end, frame.unit, Side::End, chunk)?;
        Ok(Self { layout: chunk.layout, starts, ends, exclusion: frame.exclusion })
    }

    #[inline]
    pub fn pieces(&self, row: usize) -> Pieces {
        if self.starts[row] >= self.ends[row] || self.ends[row] == NO_BOUND {
            return [0..0, 0..0, 0..0];
        }
        let (start, end) = (self.starts[row] as usize, self.ends[row] as usize);
        let (excluded, spared) = match self.exclusion {
            FrameExclusion::NoOthers => return [start..end, 0..0, 0..0],
            FrameExclusion::CurrentRow => (row..row + 1, 0..0),
            FrameExclusion::Group => (self.layout.peers(row), 0..0),
            FrameExclusion::Ties => (self.layout.peers(row), row..row + 1),
        };
        [start..excluded.start, spared, excluded.end..end]
            .map(|piece| piece.start.clamp(start, end)..piece.end.clamp(start, end))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Start,
    /// One past the frame's last row.
    End,
}

impl Side {
    fn of(self, rows: Range<usize>) -> u32 {
        (if self == Self::Start { rows.start } else { rows.end }) as u32
    }
}

fn bounds(bound: &FrameBound<Expr>, unit: FrameUnit, side: Side, chunk: &Chunk<'_>) -> Result<Vec<u32>> {
    let (layout, rows) = (chunk.layout, 0..chunk.layout.rows);
    Ok(match (bound, unit) {
        (FrameBound::UnboundedPreceding, _) => rows.map(|row| layout.partition(row).start as u32).collect(),
        (FrameBound::UnboundedFollowing, _) => rows.map(|row| layout.partition(row).end as u32).collect(),
        (FrameBound::CurrentRow, FrameUnit::Rows) => rows.map(|row| side.of(row..row + 1)).collect(),
        (FrameBound::CurrentRow, _) => rows.map(|row| side.of(layout.peers(row))).collect(),
        (FrameBound::Preceding(value) | FrameBound::Following(value), FrameUnit::Range) => {
            by_value(value, side, chunk)?
        }
        (FrameBound::Preceding(offset), _) => by_offset(offset, -1, unit, side, chunk)?,
        (FrameBound::Following(offset), _) => by_offset(offset, 1, unit, side, chunk)?,
    })
}

fn by_offset(offset: &Expr, direction: i64, unit: FrameUnit, side: Side, chunk: &Chunk<'_>) -> Result<Vec<u32>> {
    let (layout, offsets) = (chunk.layout, Integers::new(chunk.frame.evaluate(offset)?)?);
    let bound = |row: usize| {
        let offset = offsets.get(row).filter(|offset| *offset >= 0).ok_or_else(|| {
            Error::invalid(format!("a frame's offset must be a whole number from 0 up, not {}", offsets.value(row)))
        })?;
        let moved = |from: usize, within: Range<usize>| {
            let to = (from as i64 + i64::from(side == Side::End)).saturating_add(direction * offset);
            to.clamp(within.start as i64, within.end as i64) as usize
        };
        let (partition, groups) = (layout.partition(row), &layout.group_starts);
        Ok(match unit {
            FrameUnit::Rows => moved(row, partition),
            _ => groups.row(moved(groups.latest(row), groups.within(partition))),
        } as u32)
    };
    (0..layout.rows).map(bound).collect()
}

fn by_value(value: &Expr, side: Side, chunk: &Chunk<'_>) -> Result<Vec<u32>> {
    let order = chunk.order.first().ok_or_else(|| Error::invalid("a RANGE with an offset needs an ORDER BY"))?;
    let kind = order.value.ty().kind.union(&value.ty().kind);
    let sortable = |expr| key::sortable(&chunk.frame.column(expr)?.cast(&kind)?);
    let (keys, values) = (sortable(&order.value)?, sortable(value)?);
    let compare = make_comparator(&keys, &values, SortOptions::new(order.descending, order.unknowns_first))?;
    let bound = |row: usize| {
        if keys.is_null(row) {
            return side.of(chunk.layout.peers(row));
        }
        if values.is_null(row) {
            return NO_BOUND;
        }
        let is_before =
            |other| if side == Side::Start { compare(other, row).is_lt() } else { compare(other, row).is_le() };
        let Range { mut start, mut end } = chunk.layout.partition(row);
        while start < end {
            let middle = start.midpoint(end);
            if is_before(middle) { start = middle + 1 } else { end = middle }
        }
        start as u32
    };
    Ok((0..chunk.layout.rows).map(bound).collect())
}
