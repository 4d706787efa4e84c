//! Runs of positions in an array, one for each input row, and a cursor that lists them in bounded pieces.

use std::ops::Range;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub const EMPTY: Self = Self { start: 0, end: 0 };

    #[inline]
    pub fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The part of this sorted run of `targets` that equals `row`.
    #[inline]
    pub fn of(self, row: u32, targets: &[u32]) -> Self {
        let list = &targets[self.range()];
        let first = list.partition_point(|other| *other < row);
        let equal = list[first..].iter().take_while(|other| **other == row).count();
        Self { start: self.start + first as u32, end: self.start + (first + equal) as u32 }
    }
}

#[derive(Default)]
pub(crate) struct Spans {
    spans: Vec<Span>,
    row: usize,
}

/// A span of up to this many positions is written without a loop, whose length the processor could not predict.
const SHORT: usize = 4;

impl Spans {
    pub fn new(spans: Vec<Span>) -> Self {
        Self { spans, row: 0 }
    }

    pub fn is_finished(&self) -> bool {
        self.row == self.spans.len()
    }

    /// Up to `limit` more positions, and before them the row of each.
    pub fn next(&mut self, limit: usize) -> (Vec<u32>, Vec<u32>) {
        let (mut end, mut total) = (self.row, 0);
        while end < self.spans.len() && total + self.spans[end].len() <= limit {
            (total, end) = (total + self.spans[end].len(), end + 1);
        }
        let (mut rows, mut positions, mut count) = (vec![0; total + SHORT], vec![0; total + SHORT], 0);
        for (row, span) in (self.row as u32..).zip(&self.spans[self.row..end]) {
            if span.len() <= SHORT {
                rows[count..count + SHORT].fill(row);
                positions[count..count + SHORT]
                    .copy_from_slice(&[0, 1, 2, 3].map(|step| span.start.wrapping_add(step)));
            } else {
                rows[count..count + span.len()].fill(row);
                positions[count..count + span.len()]
                    .iter_mut()
                    .zip(span.start..)
                    .for_each(|(slot, position)| *slot = position);
            }
            count += span.len();
        }
        rows.truncate(total);
        positions.truncate(total);
        self.row = end;
        if let Some(rest) = self.spans.get_mut(end) {
            let start = rest.start;
            rest.start += (limit - total) as u32;
            rows.resize(limit, end as u32);
            positions.extend(start..rest.start);
        }
        (rows, positions)
    }
}
