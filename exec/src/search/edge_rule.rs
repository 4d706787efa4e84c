//! Runs the `WHERE` and `COST` of a link, and reads their result into [`EdgeCosts`].

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use futures::TryStreamExt;
use quiver_model::{Column, Kind, Number, Result};

use super::budget::Ledger;
use super::costs::EdgeCosts;
use super::graph::Graph;
use super::{EdgeRule, path_cost_type};
use crate::Scope;
use crate::batch::{batch_of, schema_of};
use crate::expr::Frame;

impl EdgeRule {
    /// The rows that the subplan sees as outer, one for each of `batch`.
    pub(super) fn outer_rows(&self, batch: &RecordBatch, scope: &Scope) -> Result<RecordBatch> {
        let frame = Frame::new(batch, scope);
        let columns = self.arguments.iter().map(|argument| frame.array(argument)).collect::<Result<Vec<_>>>()?;
        batch_of(&schema_of(columns.iter().map(|column| column.data_type().clone())), columns, batch.num_rows())
    }

    /// `outer` has one row.
    pub(super) async fn run(
        &self,
        outer: RecordBatch,
        graph: &Graph,
        ledger: &Arc<Ledger>,
        scope: &Scope,
    ) -> Result<EdgeCosts> {
        let kind = self.cost.as_ref().map(|cost| path_cost_type(cost).kind);
        let mut costs = EdgeCosts::new(graph.edge_count(), kind.as_ref(), ledger)?;
        let inner = scope.over(outer);
        let mut batches = self.subplan.stream(inner.start()?, &inner)?;
        while let Some(batch) = batches.try_next().await? {
            self.read(&batch, graph, &mut costs)?;
        }
        Ok(costs.finish())
    }

    fn read(&self, batch: &RecordBatch, graph: &Graph, costs: &mut EdgeCosts) -> Result<()> {
        let references = batch.column(1).as_primitive::<UInt64Type>().iter();
        let edges = references.enumerate().filter_map(|(row, reference)| Some((row, graph.edge(reference?)?)));
        let Some(ty) = &self.cost else {
            edges.for_each(|(_, edge)| costs.allow(edge));
            return Ok(());
        };
        let column = Column::unpack(ty, batch.column(2));
        match path_cost_type(ty).kind {
            Kind::BigInt if column.values().null_count() == 0 => {
                let integers = cast(column.values(), &DataType::Int64)?;
                let integers = integers.as_primitive::<Int64Type>();
                edges.for_each(|(row, edge)| costs.allow_at(edge, Number::Integer(integers.value(row))));
            }
            Kind::Double if column.values().null_count() == 0 => {
                let floats = cast(column.values(), &DataType::Float64)?;
                let floats = floats.as_primitive::<Float64Type>();
                edges.for_each(|(row, edge)| costs.allow_at(edge, Number::Float(floats.value(row))));
            }
            _ => costs.allow_all_at(column, edges),
        }
        Ok(())
    }
}
