//! A dataset's next list of segments, while a commit works it out.

use std::ops::Range;

use quiver_model::{Column, Result};

use super::data::without;
use super::writer::{Provisional, SegmentWriter, segment_limit};
use super::{Data, Rules, segment_file};
use crate::catalog::{Contents, SegmentEntry};
use crate::table::{Part, batch_ranges};
use crate::work::on_rows;
use crate::{Fingerprint, Table};

/// More deleted rows than this leave the catalog for a mask file.
const MOST_LISTED: usize = 128;
/// How many segments of like size gather before they are merged.
const MERGE_WIDTH: usize = 6;
/// Segments with no more rows than this count as being of one size.
const TINY_ROWS: u64 = 64;

pub(super) struct Draft<'a> {
    data: &'a Data,
    rules: &'a Rules,
    pub segments: Vec<(SegmentEntry, Part)>,
    /// The files of its compactions.
    pub rewritten: Vec<Provisional>,
}

impl<'a> Draft<'a> {
    /// `table` is the snapshot of `contents`.
    pub fn new(data: &'a Data, rules: &'a Rules, contents: &[SegmentEntry], table: &Table) -> Self {
        let segments = contents.iter().cloned().zip(table.parts.iter().cloned()).collect();
        Self { data, rules, segments, rewritten: Vec::new() }
    }

    pub fn table(&self) -> Result<Table> {
        self.table_of(self.segments.iter().map(|(_, part)| part.clone()).collect())
    }

    pub fn table_of(&self, parts: Vec<Part>) -> Result<Table> {
        self.data.table(self.rules, Fingerprint::unique(), parts)
    }

    /// Deletes rows by their numbers in [`Self::table`]. Returns how many of them were live.
    pub fn delete(&mut self, mut rows: Vec<u32>) -> u64 {
        rows.sort_unstable();
        rows.dedup();
        let (mut rest, mut first_row, mut count) = (rows.as_slice(), 0, 0);
        for (entry, part) in &mut self.segments {
            let end = first_row + part.segment.rows;
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|row| *row < end));
            let own: Vec<_> = own.iter().map(|row| row - first_row).filter(|row| part.is_live(*row)).collect();
            if !own.is_empty() {
                part.live = Some(without(part, &own));
                part.live_rows -= own.len() as u32;
                entry.live = part.live_rows;
                count += own.len() as u64;
                entry.deleted.extend(own);
            }
            first_row = end;
        }
        count
    }

    /// Compacts, and stores the masks that have outgrown the catalog.
    pub async fn finish(&mut self) -> Result<Contents> {
        self.segments.retain(|(entry, _)| entry.live > 0);
        if let Some(run) = self.run_to_merge() {
            self.rewrite(run).await?;
        }
        while let Some(sparse) = self.segments.iter().position(|(entry, part)| entry.live < part.segment.rows / 2) {
            self.rewrite(sparse..sparse + 1).await?;
        }
        for (entry, part) in self.segments.iter_mut().filter(|(entry, _)| entry.deleted.len() > MOST_LISTED) {
            let flags = [Column::booleans(without(part, &[]))];
            let (bytes, _) = on_rows(flags[0].len(), move || segment_file::encode(&flags, &[])).await?;
            entry.mask = Some(self.data.add(bytes).await?);
            entry.deleted.clear();
        }
        Ok(self.segments.iter().map(|(entry, _)| entry.clone()).collect())
    }

    /// The last segments, as far back as none is larger than all those after it together. A merge thus at least
    /// doubles a row's segment, so a row is rewritten only a logarithmic number of times.
    fn run_to_merge(&self) -> Option<Range<usize>> {
        let (mut rows, mut size, mut start) = (0, 0, self.segments.len());
        for (entry, part) in self.segments.iter().rev() {
            size += entry.size.saturating_mul(entry.live.into()) / u64::from(part.segment.rows);
            let is_like = rows == 0 || u64::from(entry.live) <= rows + TINY_ROWS;
            if !is_like || size > segment_limit(self.data) as u64 {
                break;
            }
            rows += u64::from(entry.live);
            start -= 1;
        }
        (self.segments.len() - start >= MERGE_WIDTH).then_some(start..self.segments.len())
    }

    /// Replaces these segments by their live rows.
    async fn rewrite(&mut self, run: Range<usize>) -> Result<()> {
        let mut writer = SegmentWriter::new(self.data, &self.rules.key);
        for (_, Part { segment, live, .. }) in &self.segments[run.clone()] {
            let whole = segment.column(&[]).await?;
            for rows in batch_ranges(segment.rows) {
                let live = live.as_ref().map(|live| live.slice(rows.start as usize, rows.len()));
                let batch = whole.slice(rows)?;
                writer.push(live.map_or_else(|| Ok(batch.clone()), |live| batch.filter(&live))?).await?;
            }
        }
        let merged = writer.finish().await?;
        self.segments.splice(run, merged.iter().map(|new| (new.entry.clone(), new.part.clone())));
        self.rewritten.extend(merged.into_iter().map(|new| new.provisional));
        Ok(())
    }
}
