//! `Apply`: runs a correlated subplan once for each batch, not once for each row.
//!
//! The rows of the batch are numbered. Every row of the subplan carries such a number as its tag, and every operator
//! in it treats rows of different tags as belonging to different queries. The tags then stitch the results back.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, SchemaRef};
use async_stream::try_stream;
use futures::{Stream, TryStreamExt};
use quiver_model::{Result, Type};

use crate::batch::{Batches, batch_of, coalesce, schema_of, tags};
use crate::expr::Frame;
use crate::pipeline::{Plan, transform};
use crate::{Carry, Expr, Pipeline, Scope, Stage};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ApplyKind {
    /// One row for each row of the subplan.
    Inner,
    /// The same, and a row padded with MISSING where the subplan has none.
    Left,
    /// Every row, with a boolean that says whether the subplan has any.
    Exists,
}

pub struct Apply {
    pub carry: Carry,
    pub kind: ApplyKind,
    /// The columns of the batch that the subplan sees as outer.
    pub arguments: Vec<Expr>,
    pub subplan: Pipeline,
    /// The types of the subplan's columns after its tag.
    pub results: Vec<Type>,
}

impl Stage for Apply {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let found = (self.kind == ApplyKind::Exists).then_some(DataType::Boolean);
        let schema = self.carry.schema(&input.schema(), self.results.iter().map(Type::data_type).chain(found));
        Ok(transform("Apply", &schema, input, scope, move |batches, scope, schema| {
            coalesce(Arc::clone(&self).run(batches, scope, schema))
        }))
    }
}

impl Apply {
    fn run(
        self: Arc<Self>,
        mut input: Batches,
        scope: Scope,
        schema: SchemaRef,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        try_stream! {
            while let Some(batch) = input.try_next().await? {
                let mut results = self.start(&batch, &scope)?;
                let limit = self.carry.rows_per_batch(&batch);
                let (mut matched, mut unmatched) = (vec![false; batch.num_rows()], batch.num_rows());
                while let Some(result) = results.try_next().await? {
                    if self.kind != ApplyKind::Inner {
                        for tag in tags(&result).values() {
                            unmatched -= usize::from(!std::mem::replace(&mut matched[*tag as usize], true));
                        }
                    }
                    if self.kind != ApplyKind::Exists {
                        for offset in (0..result.num_rows()).step_by(limit) {
                            let part = result.slice(offset, limit.min(result.num_rows() - offset));
                            yield self.stitch(&batch, tags(&part), &part.columns()[1..], &schema)?;
                        }
                    } else if unmatched == 0 {
                        break;
                    }
                }
                drop(results);
                if self.kind == ApplyKind::Exists {
                    let mut columns = self.carry.all(&batch);
                    columns.push(Arc::new(BooleanArray::new(BooleanBuffer::from(matched), None)));
                    yield batch_of(&schema, columns, batch.num_rows())?;
                } else if self.kind == ApplyKind::Left && unmatched > 0 {
                    let alone = (0..matched.len() as u32).filter(|row| !matched[*row as usize]);
                    let padding = self.results.iter().map(|ty| new_null_array(&ty.data_type(), unmatched));
                    let (alone, padding) = (UInt32Array::from_iter_values(alone), padding.collect::<Vec<_>>());
                    yield self.stitch(&batch, &alone, &padding, &schema)?;
                }
            }
        }
    }

    fn start(&self, batch: &RecordBatch, scope: &Scope) -> Result<Batches> {
        let frame = Frame::new(batch, scope);
        let columns = self.arguments.iter().map(|argument| frame.array(argument)).collect::<Result<Vec<_>>>()?;
        let schema = schema_of(columns.iter().map(|column| column.data_type().clone()));
        let inner = scope.over(batch_of(&schema, columns, batch.num_rows())?);
        self.subplan.stream(inner.start()?, &inner)
    }

    fn stitch(
        &self,
        batch: &RecordBatch,
        rows: &UInt32Array,
        added: &[ArrayRef],
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        let mut columns = self.carry.take(batch, rows)?;
        columns.extend_from_slice(added);
        batch_of(schema, columns, rows.len())
    }
}
