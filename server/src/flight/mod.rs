//! Arrow Flight SQL in front of an [`Engine`].
//!
//! A request is carried out in `GetFlightInfo` or `DoPut`, since clients may never fetch the result of a write. Only
//! its last query waits for `DoGet`, the one call that every client can cancel. Nothing is kept per connection.

mod batches;
mod handles;
mod parameters;
mod service;
mod sql_info;
mod status;

use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::{DataType, Field, Schema};
use arrow_flight::flight_service_server::FlightServiceServer;
use arrow_flight::sql::{
    ActionClosePreparedStatementRequest, ActionCreatePreparedStatementRequest, ActionCreatePreparedStatementResult,
    Any, Command, DoPutPreparedStatementResult, DoPutUpdateResult, ProstMessageExt,
};
use arrow_flight::{Action, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo, PutResult, Ticket};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use prost::Message;
use quiver_engine::{Engine, Inputs, Reply, Request, Rows};
use quiver_model::{Error, Result};
use tonic::metadata::{KeyAndValueRef, MetadataMap};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Status, Streaming};

use self::handles::Handles;
use self::status::to_status;
use crate::values::Row;

/// Well over the 16 MiB that ADBC sends at most.
const MAX_REQUEST_BYTES: usize = 64 << 20;
/// After this long a silence the client is probed, so that one whose machine is gone does not hold a query for ever.
const KEEPALIVE: Duration = Duration::from_mins(1);

/// Answers the connections of `listener` until `stop` completes and the calls then open have ended.
pub async fn serve(engine: Engine, listener: tokio::net::TcpListener, stop: impl Future<Output = ()>) -> Result<()> {
    let service = FlightServiceServer::new(FlightSql { engine, handles: Handles::new() });
    // Nagle's algorithm would add 40 ms to each small call.
    let connections = TcpIncoming::from(listener).with_nodelay(Some(true)).with_keepalive(Some(KEEPALIVE));
    Server::builder()
        .serve_with_incoming_shutdown(service.max_decoding_message_size(MAX_REQUEST_BYTES), connections, stop)
        .await
        .map_err(|error| Error::internal(format!("the server failed: {error}")))
}

struct FlightSql {
    engine: Engine,
    handles: Handles,
}

type Settings = Vec<(String, String)>;

impl FlightSql {
    async fn info(&self, headers: &MetadataMap, descriptor: FlightDescriptor) -> Result<FlightInfo, Status> {
        let reply = match command(&descriptor)? {
            Command::CommandStatementQuery(statement) => {
                let request = self.engine.parse(&statement.query).map_err(to_status)?;
                self.execute(&request, settings(headers)?, Row::new()).await
            }
            Command::CommandPreparedStatementQuery(statement) => {
                let prepared = self.handles.prepared(&statement.prepared_statement_handle).map_err(to_status)?;
                self.execute(&prepared.request, settings(headers)?, prepared.parameters.clone()).await
            }
            Command::CommandGetSqlInfo(keys) => sql_info::batch(keys.info).map(|batch| Rows::from(batch).into()),
            other => return Err(unsupported(other.type_url())),
        };
        let Reply { rows, changed } = reply.map_err(to_status)?;
        // Clients report this as the statement's row count.
        let records = if rows.is_some() { -1 } else { changed.cast_signed() };
        let rows = rows.unwrap_or_else(Rows::none);
        Ok(FlightInfo {
            schema: batches::schema_bytes(&rows.schema).map_err(to_status)?,
            endpoint: vec![FlightEndpoint::new().with_ticket(Ticket::new(self.handles.keep_result(rows)))],
            flight_descriptor: Some(descriptor),
            total_records: records,
            ..FlightInfo::new()
        })
    }

    async fn put(&self, headers: &MetadataMap, mut messages: Streaming<FlightData>) -> Result<PutResult, Status> {
        let mut first = messages.message().await?.unwrap_or_default();
        let command = command(&first.flight_descriptor.take().unwrap_or_default())?;
        let rows = parameters::rows(stream::iter([Ok(first)]).chain(messages));
        let reply = match command {
            Command::CommandPreparedStatementQuery(statement) => {
                let handle = statement.prepared_statement_handle;
                let row = parameters::only_row(rows).await.map_err(to_status)?;
                self.handles.bind(&handle, row).map_err(to_status)?;
                DoPutPreparedStatementResult { prepared_statement_handle: Some(handle) }.encode_to_vec()
            }
            Command::CommandPreparedStatementUpdate(statement) => {
                let prepared = self.handles.prepared(&statement.prepared_statement_handle).map_err(to_status)?;
                self.update(&prepared.request, settings(headers)?, rows).await.map_err(to_status)?.encode_to_vec()
            }
            Command::CommandStatementUpdate(statement) => {
                let request = self.engine.parse(&statement.query).map_err(to_status)?;
                self.update(&request, settings(headers)?, rows).await.map_err(to_status)?.encode_to_vec()
            }
            other => return Err(unsupported(other.type_url())),
        };
        Ok(PutResult { app_metadata: reply.into() })
    }

    async fn action(&self, headers: &MetadataMap, action: Action) -> Result<Option<Any>, Status> {
        match action.r#type.as_str() {
            service::PREPARE => {
                let ActionCreatePreparedStatementRequest { query, .. } = unpack(action.body)?;
                Ok(Some(self.prepare(&query, settings(headers)?).await.map_err(to_status)?.as_any()))
            }
            service::CLOSE => {
                let ActionClosePreparedStatementRequest { prepared_statement_handle } = unpack(action.body)?;
                self.handles.close(&prepared_statement_handle);
                Ok(None)
            }
            other => Err(unsupported(other)),
        }
    }

    async fn prepare(&self, text: &str, settings: Settings) -> Result<ActionCreatePreparedStatementResult> {
        let request = self.engine.parse(text)?;
        let result = self.engine.describe(&request, &settings).await?;
        // Null stands for any type.
        let parameters = request.parameter_names().map(|name| Field::new(name, DataType::Null, true));
        Ok(ActionCreatePreparedStatementResult {
            dataset_schema: batches::schema_bytes(&result)?,
            parameter_schema: batches::schema_bytes(&Schema::new(parameters.collect::<Vec<_>>()))?,
            prepared_statement_handle: self.handles.prepare(request),
        })
    }

    /// Runs `request` once for each row of parameters.
    async fn update(
        &self,
        request: &Arc<Request>,
        settings: Settings,
        mut rows: parameters::ParameterRows,
    ) -> Result<DoPutUpdateResult> {
        let mut changed = 0;
        while let Some(parameters) = rows.try_next().await? {
            changed += self.execute(request, settings.clone(), parameters).await?.finish().await?;
        }
        Ok(DoPutUpdateResult { record_count: changed.cast_signed() })
    }

    async fn execute(&self, request: &Arc<Request>, settings: Settings, parameters: Row) -> Result<Reply> {
        self.engine.execute(request, Inputs { settings, parameters }).await
    }
}

fn command(descriptor: &FlightDescriptor) -> Result<Command, Status> {
    let command = Any::decode(descriptor.cmd.clone()).ok().and_then(|message| Command::try_from(message).ok());
    command
        .filter(|command| !command.type_url().is_empty())
        .ok_or_else(|| Status::invalid_argument("the descriptor does not hold a Flight SQL command"))
}

fn unpack<M: ProstMessageExt>(body: Bytes) -> Result<M, Status> {
    let message = Any::decode(body).ok().and_then(|message| message.unpack().ok().flatten());
    message.ok_or_else(|| Status::invalid_argument(format!("the action's body is not a {}", M::type_url())))
}

fn unsupported(what: &str) -> Status {
    let name = what.rsplit('.').next().unwrap_or(what);
    Status::unimplemented(status::capped(format!("Quiver does not support {name}")))
}

/// The `quiver.*` headers.
fn settings(headers: &MetadataMap) -> Result<Settings, Status> {
    let mut settings = Settings::new();
    for header in headers.iter() {
        if let KeyAndValueRef::Ascii(name, value) = header
            && name.as_str().starts_with("quiver.")
        {
            let value =
                value.to_str().map_err(|_| Status::invalid_argument(format!("header `{name}` is not ASCII")))?;
            settings.push((name.to_string(), value.to_owned()));
        }
    }
    Ok(settings)
}
