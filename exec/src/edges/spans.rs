//! Runs of positions in an array, one for each input row, and a cursor that lists them in bounded pieces.

use std::ops::Range;

use quiver_model::vector::{widest, write_shifted};

#[derive(Debug, Clone, Copy, PartialEq)]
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

/// So many positions are written at once, past a span's end: that spares a short span a branch on its length.
const STRIDE: usize = 8;

impl Spans {
    pub fn new(spans: Vec<Span>) -> Self {
        Self { spans, row: 0 }
    }

    pub fn is_finished(&self) -> bool {
        self.row == self.spans.len()
    }

    /// Up to `limit` more positions, and before them the row of each.
    pub fn next(&mut self, limit: usize) -> (Vec<u32>, Vec<u32>) {
        let odd = |odd, span: &Span| odd | (span.end - span.start) ^ 1;
        if self.row == 0 && self.spans.len() <= limit && self.spans.iter().fold(0, odd) == 0 {
            self.row = self.spans.len();
            return ((0..self.row as u32).collect(), self.spans.iter().map(|span| span.start).collect());
        }
        let (mut end, mut total) = (self.row, 0);
        while end < self.spans.len() && total + self.spans[end].len() <= limit {
            (total, end) = (total + self.spans[end].len(), end + 1);
        }
        let spans = (self.row as u32..).zip(&self.spans[self.row..end]);
        let (mut rows, mut positions, mut count) = (vec![0; total + STRIDE], vec![0; total + STRIDE], 0);
        let has_only_singles = total <= end - self.row && self.spans[self.row..end].iter().all(|span| span.len() <= 1);
        widest(
            #[inline(always)]
            || {
                if has_only_singles {
                    for (row, span) in spans {
                        (rows[count], positions[count]) = (row, span.start);
                        count += span.len();
                    }
                    return;
                }
                for (row, span) in spans {
                    let mut offset = 0;
                    loop {
                        write_shifted(
                            &mut positions[count + offset..],
                            &[0, 1, 2, 3, 4, 5, 6, 7],
                            span.start + offset as u32,
                        );
                        rows[count + offset..][..STRIDE].fill(row);
                        offset += STRIDE;
                        if offset >= span.len() {
                            break;
                        }
                    }
                    count += span.len();
                }
            },
        );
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
