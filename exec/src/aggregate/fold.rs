//! `Fold`: aggregates with no key. A tag is already a group's number, so nothing is hashed.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion_execution::memory_pool::MemoryConsumer;
use datafusion_expr::EmitTo;
use futures::{TryStreamExt, stream};
use quiver_model::{Column, Result, Type};

use super::{Accumulator, Aggregate, update_where};
use crate::batch::{Batches, batch_of, schema_of, tags};
use crate::error::FromDataFusion;
use crate::expr::Frame;
use crate::pipeline::{Plan, gather, partitions, transform};
use crate::{Scope, Stage};

/// Gives exactly one row, or in a subplan one for each tag and in their order, even from no input.
pub struct Fold {
    pub aggregates: Vec<Aggregate>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Whole,
    /// One partition's rows, into states.
    Partial,
    /// The states of all partitions, into results.
    Final,
}

impl Stage for Fold {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        if partitions(&input) == 1 {
            return Ok(self.phase(Phase::Whole, input, scope));
        }
        let states = gather(Arc::clone(&self).phase(Phase::Partial, input, scope));
        Ok(self.phase(Phase::Final, states, scope))
    }
}

impl Fold {
    fn accumulators(&self) -> Vec<Box<dyn Accumulator>> {
        self.aggregates.iter().map(|aggregate| aggregate.function.accumulator(aggregate.argument.ty())).collect()
    }

    fn output_types(&self, phase: Phase) -> Vec<Type> {
        match phase {
            Phase::Partial => self.accumulators().iter().map(|accumulator| accumulator.state_type()).collect(),
            _ => self.aggregates.iter().map(Aggregate::return_type).collect(),
        }
    }

    fn phase(self: Arc<Self>, phase: Phase, input: Plan, scope: &Scope) -> Plan {
        let tag = scope.outer.iter().map(|_| DataType::UInt32);
        let schema = schema_of(tag.chain(self.output_types(phase).iter().map(Type::data_type)));
        transform("Fold", &schema, input, scope, move |batches, scope, schema| {
            stream::once(Arc::clone(&self).run(phase, batches, scope, schema))
        })
    }

    async fn run(
        self: Arc<Self>,
        phase: Phase,
        mut batches: Batches,
        scope: Scope,
        schema: SchemaRef,
    ) -> Result<RecordBatch> {
        let rows = scope.outer.as_ref().map_or(1, RecordBatch::num_rows);
        let mut accumulators = self.accumulators();
        accumulators.iter_mut().for_each(|accumulator| accumulator.grow(rows));
        let reservation = MemoryConsumer::new("an aggregate or subquery").register(scope.task.memory_pool());
        while let Some(batch) = batches.try_next().await? {
            self.add(phase, &mut accumulators, &batch, &scope)?;
            reservation.try_resize(accumulators.iter().map(|accumulator| accumulator.bytes()).sum()).ours()?;
        }
        scope.report_memory(reservation.size());
        let mut columns: Vec<ArrayRef> = Vec::new();
        if scope.outer.is_some() {
            columns.push(Arc::new(UInt32Array::from_iter_values(0..rows as u32)));
        }
        for (mut accumulator, ty) in accumulators.into_iter().zip(self.output_types(phase)) {
            let column =
                if phase == Phase::Partial { accumulator.state(EmitTo::All) } else { accumulator.finish(EmitTo::All) };
            columns.push(column?.pack(&ty)?);
        }
        batch_of(&schema, columns, rows)
    }

    fn add(
        &self,
        phase: Phase,
        accumulators: &mut [Box<dyn Accumulator>],
        batch: &RecordBatch,
        scope: &Scope,
    ) -> Result<()> {
        let (frame, first_state) = (Frame::new(batch, scope), usize::from(scope.outer.is_some()));
        let mut groups: Vec<usize> = Vec::new();
        if scope.outer.is_some() {
            groups.extend(tags(batch).values().iter().map(|tag| *tag as usize));
        }
        for (index, (aggregate, accumulator)) in self.aggregates.iter().zip(accumulators).enumerate() {
            if phase != Phase::Final && scope.outer.is_none() && aggregate.filter.is_none() {
                accumulator.update_all(frame.evaluate(&aggregate.argument)?, frame.rows())?;
                continue;
            }
            groups.resize(frame.rows(), 0);
            if phase == Phase::Final {
                accumulator
                    .merge(&Column::unpack(&accumulator.state_type(), batch.column(first_state + index)), &groups)?;
                continue;
            }
            let keep = aggregate.filter.as_ref().map(|filter| frame.truths(filter)).transpose()?;
            let (keep, values) = (keep.map(|keep| BooleanArray::new(keep, None)), frame.array(&aggregate.argument)?);
            update_where(accumulator.as_mut(), aggregate.argument.ty(), &values, &groups, keep.as_ref())?;
        }
        Ok(())
    }
}
