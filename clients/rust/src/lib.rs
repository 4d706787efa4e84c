//! A small Flight SQL client: send a request, and get its result as a stream of Arrow batches.
//!
//! Knows only the protocol, and nothing of Quiver's engine. The [`shell`] is built on it.

mod connect;
mod error;
pub mod shell;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::sql::{
    ActionClosePreparedStatementRequest, ActionCreatePreparedStatementRequest, ActionCreatePreparedStatementResult,
    Any, CommandPreparedStatementQuery, CommandStatementQuery, DoPutPreparedStatementResult, ProstMessageExt,
};
use arrow_flight::utils::batches_to_flight_data;
use arrow_flight::{Action, FlightDescriptor, FlightInfo, HandshakeRequest};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use prost::Message;
use tonic::metadata::{AsciiMetadataKey, AsciiMetadataValue, MetadataMap};
use tonic::transport::Channel;
use tonic::{Extensions, Request};

pub use connect::Access;
pub use error::{Error, Result};
pub use tonic::Code;

const AUTHORIZATION: &str = "authorization";

/// A connection to one server. Clones share it, and its sign-in.
#[derive(Debug, Clone)]
pub struct Client {
    service: FlightServiceClient<Channel>,
    headers: MetadataMap,
    /// The header with the user's name and password, and the one with the token that they bought.
    password: Option<AsciiMetadataValue>,
    token: Arc<Mutex<Option<AsciiMetadataValue>>>,
}

/// A result. Dropping it cancels the query.
pub struct Rows {
    /// Has no fields if the request has no result.
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

impl Client {
    /// Connects to `grpc://HOST:PORT` or `grpc+tls://HOST:PORT`.
    pub async fn connect(url: &str) -> Result<Self> {
        Self::connect_with(url, &Access::default()).await
    }

    /// Connects, and signs in if there are credentials. It signs in again whenever its token has expired.
    pub async fn connect_with(url: &str, access: &Access) -> Result<Self> {
        // A batch is never smaller than a row, and a row may be of any size.
        let service = FlightServiceClient::new(access.channel(url).await?).max_decoding_message_size(usize::MAX);
        let client =
            Self { service, headers: MetadataMap::new(), password: access.basic_header(), token: Arc::default() };
        client.sign_in().await?;
        Ok(client)
    }

    /// Sends this header with every later call.
    pub fn set_header(&mut self, name: &str, value: &str) -> Result<()> {
        let (Ok(key), Ok(value)) = (name.parse::<AsciiMetadataKey>(), value.parse()) else {
            return Err(Error::new(Code::InvalidArgument, format!("`{name}: {value}` is not a valid header")));
        };
        self.headers.insert(key, value);
        Ok(())
    }

    /// Runs `text`. `parameters` has one row, and a column for each parameter.
    pub async fn execute(&self, text: &str, parameters: Option<RecordBatch>) -> Result<Rows> {
        // A call that is refused has done nothing, so it is safe to make again.
        let info = match self.start(text, parameters.clone()).await {
            Err(Error { code: Code::Unauthenticated, .. }) if self.password.is_some() => {
                self.sign_in().await?;
                self.start(text, parameters).await
            }
            outcome => outcome,
        };
        self.fetch(info?).await
    }

    async fn sign_in(&self) -> Result<()> {
        let Some(password) = &self.password else { return Ok(()) };
        let mut request = Request::new(stream::iter([HandshakeRequest::default()]));
        request.metadata_mut().insert(AUTHORIZATION, password.clone());
        let response = self.service.clone().handshake(request).await?;
        let mut token = response.metadata().get(AUTHORIZATION).cloned().ok_or_else(|| Error::protocol("no token"))?;
        token.set_sensitive(true);
        *self.token.lock() = Some(token);
        Ok(())
    }

    async fn start(&self, text: &str, parameters: Option<RecordBatch>) -> Result<FlightInfo> {
        let Some(parameters) = parameters else {
            return self.info(&CommandStatementQuery { query: text.to_owned(), transaction_id: None }).await;
        };
        let handle = self.prepare(text).await?;
        let info = self.execute_prepared(handle.clone(), parameters).await;
        // The outcome matters more than a handle, which expires anyway.
        let close = ActionClosePreparedStatementRequest { prepared_statement_handle: handle };
        let _ = self.action("ClosePreparedStatement", &close).await;
        info
    }

    async fn prepare(&self, text: &str) -> Result<Bytes> {
        let request = ActionCreatePreparedStatementRequest { query: text.to_owned(), transaction_id: None };
        let reply = self.action("CreatePreparedStatement", &request).await?;
        let prepared: Option<ActionCreatePreparedStatementResult> = Any::decode(reply.unwrap_or_default())?.unpack()?;
        Ok(prepared.ok_or_else(|| Error::protocol("no prepared statement"))?.prepared_statement_handle)
    }

    async fn execute_prepared(&self, handle: Bytes, parameters: RecordBatch) -> Result<FlightInfo> {
        let mut command = CommandPreparedStatementQuery { prepared_statement_handle: handle };
        let mut messages = batches_to_flight_data(&parameters.schema(), vec![parameters])?;
        messages[0].flight_descriptor = Some(descriptor(&command));
        let mut replies = self.service.clone().do_put(self.request(stream::iter(messages))).await?.into_inner();
        if let Some(reply) = replies.message().await?
            && let Some(handle) = DoPutPreparedStatementResult::decode(reply.app_metadata)?.prepared_statement_handle
        {
            command.prepared_statement_handle = handle;
        }
        self.info(&command).await
    }

    async fn action(&self, name: &str, body: &impl ProstMessageExt) -> Result<Option<Bytes>> {
        let action = Action::new(name, body.as_any().encode_to_vec());
        let mut replies = self.service.clone().do_action(self.request(action)).await?.into_inner();
        Ok(replies.message().await?.map(|reply| reply.body))
    }

    async fn info(&self, command: &impl ProstMessageExt) -> Result<FlightInfo> {
        Ok(self.service.clone().get_flight_info(self.request(descriptor(command))).await?.into_inner())
    }

    async fn fetch(&self, mut info: FlightInfo) -> Result<Rows> {
        let ticket = info.endpoint.pop().and_then(|endpoint| endpoint.ticket).filter(|_| info.endpoint.is_empty());
        let ticket = ticket.ok_or_else(|| Error::protocol("a result that is not at exactly one endpoint"))?;
        let schema = Arc::new(info.try_decode_schema()?);
        let messages = self.service.clone().do_get(self.request(ticket)).await?.into_inner();
        Ok(Rows {
            schema,
            batches: FlightRecordBatchStream::new_from_flight_data(messages.err_into()).err_into().boxed(),
        })
    }

    fn request<T>(&self, message: T) -> Request<T> {
        let mut headers = self.headers.clone();
        if let Some(token) = self.token.lock().clone() {
            headers.insert(AUTHORIZATION, token);
        }
        Request::from_parts(headers, Extensions::new(), message)
    }
}

fn descriptor(command: &impl ProstMessageExt) -> FlightDescriptor {
    FlightDescriptor::new_cmd(command.as_any().encode_to_vec())
}
