//! Where the partitions and the groups of peers lie in a chunk of sorted rows.

use std::ops::Range;

use arrow::buffer::BooleanBuffer;

/// Some of a chunk's rows, numbered among themselves.
pub(super) struct Subset {
    /// For each row, and for the chunk's end: how many members come before it.
    before: Vec<u32>,
    /// The members, then the chunk's end.
    rows: Vec<u32>,
}

impl Subset {
    pub fn new(members: &BooleanBuffer) -> Self {
        let mut count = 0;
        let counts = members.iter().map(|is_member| {
            count += u32::from(is_member);
            count
        });
        let before = std::iter::once(0).chain(counts).collect();
        Self { before, rows: members.set_indices_u32().chain([members.len() as u32]).collect() }
    }

    /// The numbers of the members that are among `rows`.
    #[inline]
    pub fn within(&self, rows: Range<usize>) -> Range<usize> {
        self.before[rows.start] as usize..self.before[rows.end] as usize
    }

    #[inline]
    pub fn row(&self, member: usize) -> usize {
        self.rows[member] as usize
    }

    /// The number of the last member at or before `row`.
    #[inline]
    pub fn latest(&self, row: usize) -> usize {
        self.before[row + 1] as usize - 1
    }

    /// From that member up to the next.
    #[inline]
    fn run_around(&self, row: usize) -> Range<usize> {
        let member = self.latest(row);
        self.row(member)..self.row(member + 1)
    }
}

pub(super) struct Layout {
    pub rows: usize,
    partition_starts: Subset,
    /// The first row of each group of peers.
    pub group_starts: Subset,
}

impl Layout {
    pub fn new(partition_starts: &BooleanBuffer, order_changes: &BooleanBuffer) -> Self {
        Self {
            rows: partition_starts.len(),
            partition_starts: Subset::new(partition_starts),
            group_starts: Subset::new(&(partition_starts | order_changes)),
        }
    }

    #[inline]
    pub fn partition(&self, row: usize) -> Range<usize> {
        self.partition_starts.run_around(row)
    }

    #[inline]
    pub fn peers(&self, row: usize) -> Range<usize> {
        self.group_starts.run_around(row)
    }
}
