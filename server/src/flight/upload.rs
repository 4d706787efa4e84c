//! `DoPut`: parameters for a query, updates, and bulk ingest.

use std::sync::Arc;

use arrow::array::{ArrayData, RecordBatch};
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::sql::{
    Command, CommandStatementIngest, DoPutPreparedStatementResult, DoPutUpdateResult, TableExistsOption,
    TableNotExistOption,
};
use arrow_flight::{FlightData, PutResult};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, future, stream};
use prost::Message;
use quiver_engine::{Existing, Ingest, ParameterRows, Reply, Request, Rows};
use quiver_model::{Error, Result};
use tonic::{Code, Status, Streaming};

use super::call::Call;
use super::query::Descriptor;
use super::status::{to_status, unsupported};
use super::{CATALOG, FlightSql, parameters};
use crate::service::Work;

/// In one array. Nulls and runs take no room in a message, so its size is no bound on them.
const MAX_VALUES: usize = 1 << 26;

/// The batches of a `DoPut`.
pub(super) struct Upload(FlightRecordBatchStream);

impl Upload {
    fn new(first: FlightData, rest: Streaming<FlightData>) -> Self {
        let messages = stream::iter([Ok(first)]).chain(rest);
        let messages = messages.try_filter(|message| future::ready(!message.data_header.is_empty()));
        Self(FlightRecordBatchStream::new_from_flight_data(messages.err_into()))
    }

    /// They have no columns if there was no schema.
    pub async fn rows(mut self) -> Result<Rows> {
        let mut next = self.next().await?;
        let Some(schema) = self.0.schema().cloned() else { return Ok(Rows::none()) };
        let expected = Arc::clone(&schema);
        let batches = async_stream::try_stream! {
            while let Some(batch) = next {
                if batch.schema() != expected {
                    Err(Error::invalid("the schema changed in the middle of the upload"))?;
                }
                yield batch;
                next = self.next().await?;
            }
        };
        Ok(Rows { schema, batches: batches.boxed() })
    }

    /// Arrow's reader panics on some damaged messages.
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let next = std::panic::AssertUnwindSafe(self.0.try_next()).catch_unwind().await;
        let next = next.map_err(|_| Error::invalid("cannot read the upload: a message is damaged"))?;
        let next = next.map_err(|error| match error {
            FlightError::Tonic(status) if status.code() == Code::OutOfRange => {
                Error::exhausted(format!("{}; send smaller batches", status.message()))
            }
            FlightError::Tonic(status) => Error::new(quiver_model::Status::Cancelled, status.message()),
            other => Error::invalid(format!("cannot read the upload: {other}")),
        })?;
        if next.iter().flat_map(RecordBatch::columns).any(|column| is_too_long(&column.to_data())) {
            return Err(Error::exhausted(format!("a column has over {MAX_VALUES} values; send smaller batches")));
        }
        Ok(next)
    }
}

fn is_too_long(array: &ArrayData) -> bool {
    array.len() > MAX_VALUES || array.child_data().iter().any(is_too_long)
}

impl FlightSql {
    pub(super) async fn put(&self, call: Call, mut messages: Streaming<FlightData>) -> Result<PutResult, Status> {
        // ADBC sends nothing at all, not even the command, for a table that has no batches.
        let nothing = || Status::invalid_argument("the upload is empty; for no rows, send one batch of no rows");
        let mut first = messages.message().await?.ok_or_else(nothing)?;
        let descriptor = Descriptor::read(&first.flight_descriptor.take().unwrap_or_default()).map_err(to_status)?;
        let upload = Upload::new(first, messages);
        let changed = match descriptor {
            Descriptor::Command(Command::CommandPreparedStatementQuery(statement)) => {
                let handle = statement.prepared_statement_handle;
                let row = parameters::only_row(parameters::rows(upload)).await.map_err(to_status)?;
                self.handles.of(&call.user).bind(&handle, row).map_err(to_status)?;
                let reply = DoPutPreparedStatementResult { prepared_statement_handle: Some(handle) };
                return Ok(PutResult { app_metadata: reply.encode_to_vec().into() });
            }
            Descriptor::Command(Command::CommandPreparedStatementUpdate(statement)) => {
                let prepared = self.handles.of(&call.user).prepared(&statement.prepared_statement_handle);
                self.update(&call, &prepared.map_err(to_status)?.request, parameters::rows(upload)).boxed().await
            }
            // It has no parameters, and some clients wait for the answer before they end their stream.
            Descriptor::Command(Command::CommandStatementUpdate(statement)) => {
                let once = stream::iter([Ok(Vec::new())]).boxed();
                self.update(&call, &self.parse(&call, &statement.query).map_err(to_status)?, once).boxed().await
            }
            Descriptor::Text(text) => {
                self.update(&call, &self.parse(&call, &text).map_err(to_status)?, parameters::rows(upload))
                    .boxed()
                    .await
            }
            Descriptor::Command(Command::CommandStatementIngest(command)) => {
                self.ingest(&call, target(command)?, upload).boxed().await
            }
            Descriptor::Path { dataverse, name } => {
                let target =
                    Ingest { dataverse: Some(dataverse), dataset: name, create: true, existing: Existing::Append };
                self.ingest(&call, target, upload).boxed().await
            }
            Descriptor::Command(other) => return Err(unsupported(other.type_url())),
        };
        let reply = DoPutUpdateResult { record_count: changed.map_err(to_status)?.cast_signed() };
        Ok(PutResult { app_metadata: reply.encode_to_vec().into() })
    }

    /// Runs `request` once for each row of parameters.
    async fn update(&self, call: &Call, request: &Arc<Request>, rows: ParameterRows) -> Result<u64> {
        let work = self.service.engine().execute_many(request, &call.settings, rows);
        self.write(call, Work::Request(Arc::clone(request)), work).await
    }

    async fn ingest(&self, call: &Call, target: Ingest, upload: Upload) -> Result<u64> {
        let title = Work::Ingest(target.dataset.clone());
        let work = async { self.service.engine().ingest(target, upload.rows().await?, &call.settings).await };
        self.write(call, title, work).await
    }

    async fn write(&self, call: &Call, title: Work, work: impl Future<Output = Result<u64>>) -> Result<u64> {
        let job = self.service.job(&call.user, title);
        Ok(job.run(work.map_ok(|changed| Reply { rows: None, changed })).await?.changed)
    }
}

fn target(command: CommandStatementIngest) -> Result<Ingest, Status> {
    if command.temporary {
        return Err(unsupported("temporary tables"));
    }
    if command.transaction_id.is_some_and(|id| !id.is_empty()) {
        return Err(unsupported("transactions"));
    }
    let refused = |error| Err(to_status(error));
    if let Some(name) = command.options.keys().min() {
        return refused(Error::invalid(format!("there is no ingest option `{name}`")));
    }
    if let Some(catalog) = command.catalog.filter(|catalog| !catalog.is_empty() && catalog != CATALOG) {
        return refused(Error::not_found(format!("there is no catalog `{catalog}`; the only one is `{CATALOG}`")));
    }
    let modes = command.table_definition_options.unwrap_or_default();
    Ok(Ingest {
        dataverse: command.schema.filter(|name| !name.is_empty()),
        dataset: command.table,
        create: modes.if_not_exist() != TableNotExistOption::Fail,
        existing: match modes.if_exists() {
            TableExistsOption::Unspecified | TableExistsOption::Fail => Existing::Fail,
            TableExistsOption::Append => Existing::Append,
            TableExistsOption::Replace => Existing::Replace,
        },
    })
}
