//! Keys on disk, in runs that are bucketed by hash, behind a Bloom filter.
//!
//! Looking for a few keys reads a few buckets, and looking for many reads the file once. So neither a deep, narrow
//! recursion nor a shallow, wide one pays for the whole file at every step.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};

use datafusion_execution::spill_file::SpillWriter;
use quiver_model::Result;

use super::keys::hash;
use super::set::KeySet;
use crate::Scope;
use crate::fixed_point::scratch::{Scratch, unusable};

const BUCKET_BYTES: usize = 1024;
/// A read costs about as much as looking through this many bytes that are not wanted.
const WIDEST_GAP: u64 = 2048;
const LONGEST_READ: u64 = 256 << 10;

pub(super) struct SpilledKeys {
    filter: Vec<u64>,
    /// For each run, where in the file each of its buckets begins, and where the last one ends.
    runs: Vec<Vec<u64>>,
    /// Without one, each key follows its length.
    width: Option<usize>,
    writer: Box<dyn SpillWriter>,
    reader: File,
    _scratch: Scratch,
}

/// The bits of a hash that choose its bucket. They choose neither its shard nor its slot in a table.
pub(super) fn place(hash: u64) -> u32 {
    (hash >> 19) as u32
}

fn scale(place: u32, count: usize) -> usize {
    ((u64::from(place) * count as u64) >> 32) as usize
}

impl SpilledKeys {
    pub fn new(width: Option<usize>, filter_bytes: usize, scope: &Scope) -> Result<Self> {
        let (scratch, writer) = Scratch::create(scope)?;
        let filter = vec![0; (filter_bytes / size_of::<u64>()).max(1)];
        Ok(Self { filter, runs: Vec::new(), width, writer, reader: scratch.open()?, _scratch: scratch })
    }

    pub fn bytes(&self) -> usize {
        (self.filter.len() + self.runs.iter().map(Vec::len).sum::<usize>()) * size_of::<u64>()
    }

    /// A word of the filter, and four of its bits.
    #[inline]
    fn filter_bits(&self, hash: u64) -> (usize, u64) {
        let bits = (0..4).fold(0, |bits, index| bits | 1 << ((hash >> (6 * index)) & 63));
        (scale(place(hash), self.filter.len()), bits)
    }

    #[inline]
    pub fn may_contain(&self, hash: u64) -> bool {
        let (word, bits) = self.filter_bits(hash);
        self.filter[word] & bits == bits
    }

    /// Writes `keys` as one more run, and says how many bytes that took.
    pub fn add(&mut self, keys: &dyn KeySet) -> Result<usize> {
        let header = if self.width.is_some() { 0 } else { size_of::<u64>() };
        let buckets = keys.bytes() / BUCKET_BYTES / 2 + 1;
        let mut next = vec![0; buckets + 1];
        keys.for_each(&mut |key| next[scale(place(hash(key)), buckets) + 1] += header + key.len());
        (0..buckets).for_each(|bucket| next[bucket + 1] += next[bucket]);
        let start = self.runs.last().and_then(|run| run.last()).copied().unwrap_or(0);
        self.runs.push(next.iter().map(|offset| start + *offset as u64).collect());

        let mut run = vec![0; next[buckets]];
        keys.for_each(&mut |key| {
            let hash = hash(key);
            let (word, bits) = self.filter_bits(hash);
            self.filter[word] |= bits;
            let offset = &mut next[scale(place(hash), buckets)];
            run[*offset..][..header].copy_from_slice(&(key.len() as u64).to_le_bytes()[..header]);
            run[*offset + header..][..key.len()].copy_from_slice(key);
            *offset += header + key.len();
        });
        self.writer.write_all(&run).and_then(|()| self.writer.flush()).map_err(unusable)?;
        Ok(run.len())
    }

    /// Removes from `candidates` the keys that are on disk. `places` has the [`place`] of each.
    pub fn subtract_from(&mut self, candidates: &mut dyn KeySet, mut places: Vec<u32>) -> Result<()> {
        places.sort_unstable();
        let mut bytes = Vec::new();
        for run in &self.runs {
            let buckets = places.iter().map(|place| scale(*place, run.len() - 1));
            let mut spans = buckets.map(|bucket| (run[bucket], run[bucket + 1])).peekable();
            while let Some((start, mut end)) = spans.next() {
                while let Some((_, later)) =
                    spans.next_if(|(from, to)| *to == end || (*from <= end + WIDEST_GAP && to - start <= LONGEST_READ))
                {
                    end = later;
                }
                bytes.resize((end - start) as usize, 0);
                self.reader.seek(SeekFrom::Start(start)).map_err(unusable)?;
                self.reader.read_exact(&mut bytes).map_err(unusable)?;
                let mut rest = bytes.as_slice();
                while let Some(key) = split_key(&mut rest, self.width) {
                    candidates.remove(hash(key), key);
                }
            }
        }
        Ok(())
    }
}

#[inline]
fn split_key<'a>(bytes: &mut &'a [u8], width: Option<usize>) -> Option<&'a [u8]> {
    let length = match width {
        Some(width) => width,
        None => u64::from_le_bytes(bytes.split_off(..size_of::<u64>())?.try_into().ok()?) as usize,
    };
    bytes.split_off(..length)
}
