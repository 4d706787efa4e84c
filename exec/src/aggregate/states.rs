//! The running aggregates of the groups of fixed-width keys that one core has met.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion_expr::EmitTo;
use quiver_model::{Column, Result};

use super::{Accumulator, Aggregate, update_where};
use crate::batch::{batch_of, schema_of};
use crate::numbering::Numbering;

/// The columns of a grouping's batches, which all begin with the keys.
pub(super) struct Layout {
    pub key_columns: usize,
    pub aggregates: Vec<Aggregate>,
    /// Then each aggregate's argument and filter.
    pub input: SchemaRef,
    /// Then each aggregate's result.
    pub output: SchemaRef,
}

impl Layout {
    pub fn new(input: SchemaRef, key_columns: usize, aggregates: Vec<Aggregate>) -> Self {
        let keys = input.fields()[..key_columns].iter().map(|field| field.data_type().clone());
        let output = schema_of(keys.chain(aggregates.iter().map(|aggregate| aggregate.return_type().data_type())));
        Self { key_columns, aggregates, input, output }
    }

    /// The keys, then each aggregate's state.
    pub fn state_schema(&self) -> SchemaRef {
        let keys = self.input.fields()[..self.key_columns].iter().map(|field| field.data_type().clone());
        schema_of(keys.chain(self.accumulators().iter().map(|accumulator| accumulator.state_type().data_type())))
    }

    /// The states of groups of one row each.
    pub fn states_of_rows(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let (mut accumulators, rows) = (self.accumulators(), batch.num_rows());
        self.update(&mut accumulators, batch, &(0..rows).collect::<Vec<_>>(), rows)?;
        self.states(batch.columns()[..self.key_columns].to_vec(), accumulators)
    }

    fn accumulators(&self) -> Vec<Box<dyn Accumulator>> {
        self.aggregates.iter().map(|aggregate| aggregate.function.accumulator(aggregate.argument.ty())).collect()
    }

    fn update(
        &self,
        accumulators: &mut [Box<dyn Accumulator>],
        batch: &RecordBatch,
        groups: &[usize],
        count: usize,
    ) -> Result<()> {
        let mut position = self.key_columns;
        for (aggregate, accumulator) in self.aggregates.iter().zip(accumulators) {
            let keep = aggregate.filter.as_ref().map(|_| batch.column(position + 1).as_boolean());
            accumulator.grow(count);
            update_where(accumulator.as_mut(), aggregate.argument.ty(), batch.column(position), groups, keep)?;
            position += 1 + usize::from(keep.is_some());
        }
        Ok(())
    }

    fn states(&self, mut columns: Vec<ArrayRef>, accumulators: Vec<Box<dyn Accumulator>>) -> Result<RecordBatch> {
        let rows = columns[0].len();
        for mut accumulator in accumulators {
            columns.push(accumulator.state(EmitTo::All)?.pack(&accumulator.state_type())?);
        }
        batch_of(&self.state_schema(), columns, rows)
    }
}

pub(super) struct States {
    layout: Arc<Layout>,
    pub numbering: Numbering,
    accumulators: Vec<Box<dyn Accumulator>>,
}

impl States {
    pub fn new(layout: &Arc<Layout>) -> Self {
        let (numbering, accumulators) = (Numbering::new(layout.key_columns), layout.accumulators());
        Self { layout: Arc::clone(layout), numbering, accumulators }
    }

    pub fn bytes(&self) -> usize {
        self.numbering.bytes() + self.accumulators.iter().map(|accumulator| accumulator.bytes()).sum::<usize>()
    }

    /// Adds input rows, or gives `false` and adds none if their keys are too wide.
    pub fn update(&mut self, batch: &RecordBatch) -> Result<bool> {
        let Some(groups) = self.numbering.number(&batch.columns()[..self.layout.key_columns]) else { return Ok(false) };
        self.layout.update(&mut self.accumulators, batch, &groups, self.numbering.count())?;
        Ok(true)
    }

    /// The same for rows of states.
    pub fn merge(&mut self, batch: &RecordBatch) -> Result<bool> {
        let (keys, states) = batch.columns().split_at(self.layout.key_columns);
        let Some(groups) = self.numbering.number(keys) else { return Ok(false) };
        for (accumulator, states) in self.accumulators.iter_mut().zip(states) {
            accumulator.grow(self.numbering.count());
            accumulator.merge(&Column::unpack(&accumulator.state_type(), states), &groups)?;
        }
        Ok(true)
    }

    /// Removes all groups, giving their states, if there are any.
    pub fn take(&mut self) -> Result<Option<RecordBatch>> {
        let taken = std::mem::replace(self, Self::new(&self.layout));
        (taken.numbering.count() > 0).then(|| self.layout.states(taken.keys()?, taken.accumulators)).transpose()
    }

    pub fn finish(self) -> Result<RecordBatch> {
        if self.numbering.count() == 0 {
            return Ok(RecordBatch::new_empty(Arc::clone(&self.layout.output)));
        }
        let mut columns = self.keys()?;
        for (mut accumulator, aggregate) in self.accumulators.into_iter().zip(&self.layout.aggregates) {
            columns.push(accumulator.finish(EmitTo::All)?.pack(&aggregate.return_type())?);
        }
        batch_of(&self.layout.output, columns, self.numbering.count())
    }

    fn keys(&self) -> Result<Vec<ArrayRef>> {
        self.numbering.keys(self.layout.input.fields().iter().map(|field| field.data_type()))
    }
}
