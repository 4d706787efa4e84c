//! Gathers the values of each group into a collection: `GROUP AS`, `ARRAY_AGG`, and the result of a subquery.

use arrow::array::UInt32Array;
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use datafusion_expr::EmitTo;
use quiver_model::{Column, Error, Result, Type};

use super::Accumulator;
use crate::batch::bytes_of;

/// Keeps the values as the columns that they came in, and sorts them by group only at the end.
pub(super) struct Collect {
    result: Type,
    first_only: bool,
    parts: Vec<Column>,
    /// The group of each value of `parts`.
    owners: Vec<u32>,
    counts: Vec<u32>,
    part_bytes: usize,
}

impl Collect {
    pub fn new(result: Type, first_only: bool) -> Self {
        Self { result, first_only, parts: Vec::new(), owners: Vec::new(), counts: Vec::new(), part_bytes: 0 }
    }
}

impl Accumulator for Collect {
    fn grow(&mut self, groups: usize) {
        self.counts.resize(groups, 0);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        let keep = BooleanBuffer::collect_bool(groups.len(), |row| {
            let is_kept = !self.first_only || self.counts[groups[row]] == 0;
            if is_kept {
                self.counts[groups[row]] += 1;
                self.owners.push(groups[row] as u32);
            }
            is_kept
        });
        if self.owners.len() > i32::MAX as usize {
            return Err(Error::exhausted("the collections of one batch hold more than 2 billion items"));
        }
        let kept = values.filter(&keep)?;
        if !kept.is_empty() {
            self.part_bytes += bytes_of(kept.values());
            self.parts.push(kept);
        }
        Ok(())
    }

    fn state_type(&self) -> Type {
        self.result.clone()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        let values = Column::concat(&self.result.item().kind, &std::mem::take(&mut self.parts))?;
        let (owners, counts) = (std::mem::take(&mut self.owners), emit.take_needed(&mut self.counts));
        let offsets = OffsetBuffer::<i32>::from_lengths(counts.iter().map(|count| *count as usize));
        let mut next = offsets.to_vec();
        let (mut order, mut later) = (vec![0; next[counts.len()] as usize], Vec::new());
        for (row, owner) in (0..).zip(owners) {
            if (owner as usize) < counts.len() {
                order[next[owner as usize] as usize] = row;
                next[owner as usize] += 1;
            } else {
                later.push(row);
                self.owners.push(owner - counts.len() as u32);
            }
        }
        let later = values.take(&UInt32Array::from(later))?;
        self.part_bytes = bytes_of(later.values());
        self.parts.push(later);
        Column::collections(&self.result.kind, offsets, &values.take(&UInt32Array::from(order))?)
    }

    fn merge(&mut self, states: &Column, groups: &[usize]) -> Result<()> {
        let (offsets, items) = states.items()?;
        let owners = offsets.lengths().zip(groups).flat_map(|(length, group)| std::iter::repeat_n(*group, length));
        self.update(&items, &owners.collect::<Vec<_>>())
    }

    fn bytes(&self) -> usize {
        self.part_bytes + (self.owners.capacity() + self.counts.capacity()) * size_of::<u32>()
    }
}
