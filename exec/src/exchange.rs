//! The two ends of a boundary between the stages of a query on a cluster. Carrying the rows across is not done here.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::{RecordBatch, UInt8Array};
use arrow::datatypes::{DataType, SchemaRef};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};
use parking_lot::Mutex;
use quiver_model::{Error, Result, Type};
use quiver_storage::Table;
use quiver_storage::shared::{Team, owners_of};

use crate::batch::{batch_of, coalesce, schema_of};
use crate::expr::Frame;
use crate::pipeline::{Plan, node, transform};
use crate::{Carry, Expr, Scope, Stage, reference};

/// Which worker each row goes to.
pub enum Route {
    /// Rows with equal keys go to the worker that a table shared by such keys has them on.
    Keys(Vec<Expr>),
    /// To the owner of the row that a reference into one of these tables stands for.
    Owner(Expr, Vec<(u32, Arc<Table>)>),
    /// It counts the rows so far.
    InTurn(AtomicUsize),
}

impl Route {
    pub(crate) fn members(&self, batch: &RecordBatch, team: &Team, scope: &Scope) -> Result<Vec<u8>> {
        let frame = Frame::new(batch, scope);
        match self {
            Self::Keys(keys) => {
                owners_of(&keys.iter().map(|key| frame.column(key)).collect::<Result<Vec<_>>>()?, team.size())
            }
            Self::Owner(rows, tables) => {
                let owner = |row: u64| {
                    let (_, table) = tables.iter().find(|(number, _)| *number == reference::table(row))?;
                    Some(table.owner(reference::row(row), team) as u8)
                };
                Ok(frame.references(rows)?.iter().map(|row| row.and_then(owner).unwrap_or(0)).collect())
            }
            Self::InTurn(count) => {
                let first = count.fetch_add(batch.num_rows(), Relaxed);
                Ok((first..first + batch.num_rows()).map(|row| (row % team.size()) as u8).collect())
            }
        }
    }
}

/// Adds the number of the worker that each row goes to, as one byte.
pub struct Address {
    pub route: Route,
    pub team: Team,
}

impl Stage for Address {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let schema = Carry((0..input.schema().fields().len()).collect()).schema(&input.schema(), [DataType::UInt8]);
        Ok(transform("Address", &schema, input, scope, move |batches, scope, schema| {
            let address = Arc::clone(&self);
            let add = move |batch: RecordBatch| {
                let members = UInt8Array::from(address.route.members(&batch, &address.team, &scope)?);
                batch_of(&schema, [batch.columns(), &[Arc::new(members)]].concat(), batch.num_rows())
            };
            batches.and_then(move |batch| future::ready(add(batch)))
        }))
    }
}

/// Must be the first stage of its pipeline, and be run once.
pub struct Receive {
    schema: SchemaRef,
    partitions: Mutex<Vec<BoxStream<'static, Result<RecordBatch>>>>,
}

impl Receive {
    /// Any columns after those of `types` are dropped.
    pub fn new(types: &[Type], partitions: Vec<BoxStream<'static, Result<RecordBatch>>>) -> Self {
        Self { schema: schema_of(types.iter().map(Type::data_type)), partitions: Mutex::new(partitions) }
    }
}

impl Stage for Receive {
    fn attach(self: Arc<Self>, _: Plan, _: &Scope) -> Result<Plan> {
        let width = self.partitions.lock().len();
        Ok(node("Receive", Arc::clone(&self.schema), width, Vec::new(), move |_, _| {
            let Some(batches) = self.partitions.lock().pop() else {
                return stream::iter([Err(Error::internal("a stage's rows are read twice"))]).boxed();
            };
            let schema = Arc::clone(&self.schema);
            coalesce(batches.and_then(move |batch| {
                future::ready(batch_of(&schema, batch.columns()[..schema.fields().len()].to_vec(), batch.num_rows()))
            }))
        }))
    }
}
