//! The functions that give the value of one other row: `lag`, `lead` and `nth_value`.

use arrow::buffer::BooleanBuffer;
use quiver_model::{Column, Kind, Result};

use super::frames::Frames;
use super::integers::Integers;
use super::layout::{Layout, Subset};
use super::results::Results;

fn candidates(values: &Column, ignore_nulls: bool) -> Subset {
    Subset::new(&if ignore_nulls { values.known() } else { BooleanBuffer::new_set(values.len()) })
}

pub(super) struct Shift {
    pub values: Column,
    pub distances: Integers,
    /// For rows whose distance leads out of the partition. It may have one value for all.
    pub defaults: Column,
    pub is_forward: bool,
    pub ignore_nulls: bool,
}

impl Shift {
    pub fn results<'a>(self, layout: &Layout, kind: &Kind) -> Result<Results<'a>> {
        let candidates = candidates(&self.values, self.ignore_nulls);
        let source = |row: usize| {
            let distance = self.distances.get(row)?;
            let Some(skipped) = (distance.unsigned_abs() as usize).checked_sub(1) else { return Some(row) };
            let partition = layout.partition(row);
            let found = if (distance > 0) == self.is_forward {
                candidates.within(row + 1..partition.end).nth(skipped)
            } else {
                candidates.within(partition.start..row).nth_back(skipped)
            };
            Some(found.map_or(layout.rows + row.min(self.defaults.len() - 1), |member| candidates.row(member)))
        };
        let sources = (0..layout.rows).map(|row| source(row).map(|source| source as u32)).collect();
        let values = Column::concat(kind, &[self.values, self.defaults])?;
        Ok(Results::picked(values, sources, self.distances.missing(layout.rows)?))
    }
}

pub(super) fn nth<'a>(
    values: Column,
    places: &Integers,
    frames: &Frames<'_>,
    from_last: bool,
    ignore_nulls: bool,
) -> Result<Results<'a>> {
    let (rows, candidates) = (values.len(), candidates(&values, ignore_nulls));
    let source = |row: usize| {
        let skipped = usize::try_from(places.get(row)?).ok()?.checked_sub(1)?;
        let [before, own, after] = frames.pieces(row).map(|piece| candidates.within(piece));
        // A chain of ranges skips in constant time.
        let mut members = before.chain(own).chain(after);
        let member = if from_last { members.nth_back(skipped) } else { members.nth(skipped) };
        Some(candidates.row(member?) as u32)
    };
    Ok(Results::picked(values, (0..rows).map(source).collect(), places.missing(rows)?))
}
