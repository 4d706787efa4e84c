//! The gRPC methods of Flight. Each hands its call on, and stops a panic from going further than that call.

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightInfo, HandshakeRequest, HandshakeResponse,
    PollInfo, PutResult, SchemaResult, Ticket,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use prost::Message;
use tonic::metadata::MetadataValue;
use tonic::{Request, Response, Status, Streaming};

use super::status::{guard, guard_stream, to_status};
use super::{FlightSql, batches, unsupported};

pub(super) const PREPARE: &str = "CreatePreparedStatement";
pub(super) const CLOSE: &str = "ClosePreparedStatement";

type Answer<T> = Result<Response<T>, Status>;
type Replies<T> = BoxStream<'static, Result<T, Status>>;

fn replies<T: Send + 'static>(messages: impl IntoIterator<Item = T>) -> Response<Replies<T>> {
    Response::new(stream::iter(messages.into_iter().map(Ok).collect::<Vec<_>>()).boxed())
}

#[tonic::async_trait]
impl FlightService for FlightSql {
    type HandshakeStream = Replies<HandshakeResponse>;
    type ListFlightsStream = Replies<FlightInfo>;
    type DoGetStream = Replies<FlightData>;
    type DoPutStream = Replies<PutResult>;
    type DoExchangeStream = Replies<FlightData>;
    type DoActionStream = Replies<arrow_flight::Result>;
    type ListActionsStream = Replies<ActionType>;

    /// Anyone is let in. Drivers that were given a user name fail unless they get a token back.
    async fn handshake(&self, _: Request<Streaming<HandshakeRequest>>) -> Answer<Self::HandshakeStream> {
        let mut response = replies([HandshakeResponse::default()]);
        response.metadata_mut().insert("authorization", MetadataValue::from_static("Bearer anonymous"));
        Ok(response)
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Answer<FlightInfo> {
        let (headers, _, descriptor) = request.into_parts();
        guard(self.info(&headers, descriptor)).await.map(Response::new)
    }

    /// The client's pace is the query's: a batch is asked for only when the connection has room for it.
    async fn do_get(&self, request: Request<Ticket>) -> Answer<Self::DoGetStream> {
        let rows = self.handles.take_result(&request.get_ref().ticket).map_err(to_status)?;
        Ok(Response::new(guard_stream(batches::encode(rows))))
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Answer<Self::DoPutStream> {
        let (headers, _, messages) = request.into_parts();
        Ok(replies([guard(self.put(&headers, messages)).await?]))
    }

    async fn do_action(&self, request: Request<Action>) -> Answer<Self::DoActionStream> {
        let (headers, _, action) = request.into_parts();
        let reply = guard(self.action(&headers, action)).await?;
        Ok(replies(reply.map(|reply| arrow_flight::Result::new(reply.encode_to_vec()))))
    }

    async fn list_actions(&self, _: Request<Empty>) -> Answer<Self::ListActionsStream> {
        let actions = [(PREPARE, "Prepares a statement"), (CLOSE, "Releases a prepared statement")];
        Ok(replies(actions.map(|(name, job)| ActionType { r#type: name.to_owned(), description: job.to_owned() })))
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Answer<Self::ListFlightsStream> {
        Err(unsupported("ListFlights"))
    }

    async fn poll_flight_info(&self, _: Request<FlightDescriptor>) -> Answer<PollInfo> {
        Err(unsupported("PollFlightInfo"))
    }

    async fn get_schema(&self, _: Request<FlightDescriptor>) -> Answer<SchemaResult> {
        Err(unsupported("GetSchema"))
    }

    async fn do_exchange(&self, _: Request<Streaming<FlightData>>) -> Answer<Self::DoExchangeStream> {
        Err(unsupported("DoExchange"))
    }
}
