//! The gRPC methods of Flight. Each hands its call on, and stops a panic from going further than that call.

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightInfo, HandshakeRequest, HandshakeResponse,
    PollInfo, PutResult, SchemaResult, Ticket,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use tonic::metadata::MetadataValue;
use tonic::{Request, Response, Status, Streaming};

use super::call::Call;
use super::status::{guard, to_status, unsupported};
use super::{FlightSql, actions};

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

    async fn handshake(&self, request: Request<Streaming<HandshakeRequest>>) -> Answer<Self::HandshakeStream> {
        let credential = request.metadata().get("authorization").cloned();
        let token = self.service.token(credential.as_ref().map(MetadataValue::as_bytes)).await.map_err(to_status)?;
        let bearer = format!("Bearer {token}").parse().map_err(|_| Status::internal("a token is not ASCII"))?;
        let mut response = replies([HandshakeResponse::default()]);
        response.metadata_mut().insert("authorization", bearer);
        Ok(response)
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Answer<FlightInfo> {
        let (call, descriptor) = Call::of(request)?;
        guard(self.info(call, descriptor)).await.map(Response::new)
    }

    /// The first answer is already complete.
    async fn poll_flight_info(&self, request: Request<FlightDescriptor>) -> Answer<PollInfo> {
        let info = self.get_flight_info(request).await?;
        Ok(info.map(|info| PollInfo { info: Some(info), progress: Some(1.0), ..PollInfo::new() }))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Answer<SchemaResult> {
        let (call, descriptor) = Call::of(request)?;
        Ok(Response::new(SchemaResult { schema: guard(self.schema(call, &descriptor)).await? }))
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Answer<Self::ListFlightsStream> {
        Ok(replies(guard(async { self.flights().await.map_err(to_status) }).await?))
    }

    async fn do_get(&self, _: Request<Ticket>) -> Answer<Self::DoGetStream> {
        Err(Status::internal("DoGet is answered at the door, with a codec that copies less"))
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Answer<Self::DoPutStream> {
        let (call, messages) = Call::of(request)?;
        Ok(replies([guard(self.put(call, messages)).await?]))
    }

    async fn do_action(&self, request: Request<Action>) -> Answer<Self::DoActionStream> {
        let (call, action) = Call::of(request)?;
        let actions::Outcome { bodies, cookies } = guard(self.action(call, action)).await?;
        let mut response = replies(bodies.into_iter().map(arrow_flight::Result::new));
        for cookie in cookies {
            let cookie = cookie.parse().map_err(|_| Status::internal("a cookie is not ASCII"))?;
            response.metadata_mut().append("set-cookie", cookie);
        }
        Ok(response)
    }

    async fn list_actions(&self, _: Request<Empty>) -> Answer<Self::ListActionsStream> {
        Ok(replies(actions::ALL.map(|(name, job)| ActionType { r#type: name.to_owned(), description: job.to_owned() })))
    }

    async fn do_exchange(&self, _: Request<Streaming<FlightData>>) -> Answer<Self::DoExchangeStream> {
        Err(unsupported("DoExchange"))
    }
}
