//! Rows that are written once and then read once, in any order. What does not fit goes to one file.

use std::io::BufWriter;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion_execution::memory_pool::MemoryReservation;
use datafusion_execution::spill_file::SpillWriter;
use futures::{StreamExt, stream};
use quiver_model::Result;

use super::scratch::{Scratch, unusable};
use crate::Scope;
use crate::batch::{Batches, batch_bytes, batch_of, compact};

type Writer = StreamWriter<BufWriter<Box<dyn SpillWriter>>>;

pub(crate) struct Spool {
    held: Vec<RecordBatch>,
    file: Option<(Scratch, Writer)>,
    rows: usize,
    most_bytes: usize,
    reservation: MemoryReservation,
}

impl Spool {
    pub fn new(owner: &MemoryReservation, most_bytes: usize) -> Self {
        Self { held: Vec::new(), file: None, rows: 0, most_bytes, reservation: owner.new_empty() }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Leaves an empty spool in this one's place.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(&self.reservation, self.most_bytes))
    }

    pub fn push(&mut self, batch: &RecordBatch, scope: &Scope) -> Result<()> {
        let bytes = batch_bytes(batch);
        self.rows += batch.num_rows();
        if self.reservation.size() + bytes <= self.most_bytes && self.reservation.try_grow(bytes).is_ok() {
            let columns = batch.columns().iter().map(compact).collect::<Result<_>>()?;
            self.held.push(batch_of(batch.schema_ref(), columns, batch.num_rows())?);
            scope.report_memory(self.reservation.size());
            return Ok(());
        }
        self.write(batch, scope)
    }

    pub fn held_bytes(&self) -> usize {
        self.reservation.size()
    }

    /// Moves what it holds in memory to its file.
    pub fn spill(&mut self, scope: &Scope) -> Result<()> {
        self.reservation.free();
        std::mem::take(&mut self.held).iter().try_for_each(|batch| self.write(batch, scope))
    }

    fn write(&mut self, batch: &RecordBatch, scope: &Scope) -> Result<()> {
        let (_, writer) = match &mut self.file {
            Some(file) => file,
            absent => {
                let (scratch, writer) = Scratch::create(scope)?;
                absent.insert((scratch, StreamWriter::try_new_buffered(writer, batch.schema_ref()).map_err(unusable)?))
            }
        };
        scope.report_spill(batch_bytes(batch));
        writer.write(batch).map_err(unusable)
    }

    /// Gives back memory as it is read.
    pub fn read(self) -> Result<Batches> {
        let Self { held, file, reservation, .. } = self;
        let held = stream::iter(held).map(move |batch| {
            reservation.shrink(batch_bytes(&batch).min(reservation.size()));
            Ok(batch)
        });
        let Some((scratch, mut writer)) = file else { return Ok(held.boxed()) };
        writer.finish().and_then(|()| writer.flush()).map_err(unusable)?;
        let reader = StreamReader::try_new_buffered(scratch.open()?, None).map_err(unusable)?;
        let spilled = stream::unfold((reader, scratch), |(mut reader, scratch)| async move {
            tokio::task::coop::consume_budget().await;
            Some((reader.next()?.map_err(unusable), (reader, scratch)))
        });
        Ok(held.chain(spilled).fuse().boxed())
    }
}
