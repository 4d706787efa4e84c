//! A call's results for a chunk. Values are only copied a batch at a time, as one may be repeated very often.

use std::ops::Range;

use arrow::array::UInt32Array;
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use quiver_model::{Column, Kind, Result};

use super::frames::Frames;
use super::layout::Subset;
use crate::batch::{BATCH_BYTES, bytes_of, widest_row};

pub(super) enum Results<'a> {
    Ready(Column),
    /// Each row has the one of `values` that its source names, or else NULL, unless it is `missing`.
    Picked {
        values: Column,
        sources: UInt32Array,
        missing: Option<BooleanBuffer>,
        widest: usize,
    },
    /// Each row has a collection of the `kept` values in its frame.
    Collected {
        values: Column,
        kept: Subset,
        frames: Frames<'a>,
        widest: usize,
    },
}

impl<'a> Results<'a> {
    pub fn picked(values: Column, sources: UInt32Array, missing: Option<BooleanBuffer>) -> Self {
        Self::Picked { widest: widest_row(values.values()), values, sources, missing }
    }

    pub fn collected(values: Column, kept: Subset, frames: Frames<'a>) -> Self {
        Self::Collected { widest: widest_row(values.values()), values, kept, frames }
    }

    pub fn bytes(&self) -> usize {
        let (values, positions_per_row) = match self {
            Self::Ready(values) => (values, 0),
            Self::Picked { values, .. } => (values, 1),
            Self::Collected { values, .. } => (values, 4),
        };
        bytes_of(values.values()) + values.len() * positions_per_row * size_of::<u32>()
    }

    /// How many of `rows` fit in a batch: at least one.
    pub fn fitting(&self, rows: Range<usize>) -> usize {
        let fitting = match self {
            Self::Ready(_) => rows.len(),
            Self::Picked { widest, .. } => rows.len().min(BATCH_BYTES / widest.max(&1)),
            Self::Collected { kept, frames, widest, .. } => {
                let mut items = 0;
                let fits = |row: &usize| {
                    items += frames.pieces(*row).into_iter().map(|piece| kept.within(piece).len()).sum::<usize>();
                    items.saturating_mul(widest + size_of::<u32>()) <= BATCH_BYTES
                };
                rows.take_while(fits).count()
            }
        };
        fitting.max(1)
    }

    pub fn column(&self, rows: Range<usize>, kind: &Kind) -> Result<Column> {
        match self {
            Self::Ready(values) => Ok(values.slice(rows.start, rows.len())),
            Self::Picked { values, sources, missing, .. } => {
                let missing = missing.as_ref().map(|missing| missing.slice(rows.start, rows.len()));
                Ok(values.take(&sources.slice(rows.start, rows.len()))?.with_missing(missing.as_ref()))
            }
            Self::Collected { values, kept, frames, .. } => {
                let (mut sources, mut lengths) = (Vec::new(), Vec::new());
                for row in rows {
                    let before = sources.len();
                    for piece in frames.pieces(row) {
                        sources.extend(kept.within(piece).map(|member| kept.row(member) as u32));
                    }
                    lengths.push(sources.len() - before);
                }
                Column::collections(
                    kind,
                    OffsetBuffer::from_lengths(lengths),
                    &values.take(&UInt32Array::from(sources))?,
                )
            }
        }
    }
}
