//! The one way in: every gRPC call is authenticated here, before its message is read.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use arrow_flight::Ticket;
use arrow_flight::flight_service_server::FlightServiceServer;
use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderValue, Request, Response};
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, TryStreamExt};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::server::{Grpc, ServerStreamingService};

use super::FlightSql;
use super::batches::{self, IpcMessage, ResultCodec};
use super::call::Call;
use super::status::{guard, guard_stream, to_status};

/// Well over the 16 MiB that ADBC sends at most.
const MAX_REQUEST_BYTES: usize = 64 << 20;
const DO_GET: &str = "/arrow.flight.protocol.FlightService/DoGet";
const DO_PUT: &str = "/arrow.flight.protocol.FlightService/DoPut";

#[derive(Clone)]
pub(super) struct Door(pub Arc<FlightSql>);

impl Door {
    async fn answer(self, mut request: Request<Body>) -> Result<Response<Body>, Infallible> {
        let credential = request.headers().get(AUTHORIZATION).map(HeaderValue::as_bytes);
        match self.0.service.authenticate(credential).await {
            Ok(user) => request.extensions_mut().insert(user),
            Err(error) => return Ok(to_status(error).into_http()),
        };
        if request.uri().path() == DO_GET {
            let mut grpc = Grpc::new(ResultCodec).max_decoding_message_size(MAX_REQUEST_BYTES);
            return Ok(grpc.server_streaming(self, request).await);
        }
        if request.uri().path() == DO_PUT {
            request = request.map(failing_when_cut_short);
        }
        FlightServiceServer::from_arc(self.0).max_decoding_message_size(MAX_REQUEST_BYTES).call(request).await
    }
}

/// tonic takes an upload that was cancelled for one that is complete, and half of it would be committed.
fn failing_when_cut_short(body: Body) -> Body {
    let chunks = axum::body::Body::new(body).into_data_stream();
    Body::new(axum::body::Body::from_stream(chunks.map_err(|_| Status::aborted("the upload was cut short"))))
}

impl Service<Request<Body>> for Door {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        self.clone().answer(request).boxed()
    }
}

/// `DoGet`. The client's pace is the query's: a batch is asked for only when the connection has room for it.
impl ServerStreamingService<Ticket> for Door {
    type Response = IpcMessage;
    type ResponseStream = BoxStream<'static, Result<IpcMessage, Status>>;
    type Future = BoxFuture<'static, Result<tonic::Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: tonic::Request<Ticket>) -> Self::Future {
        let flight = Arc::clone(&self.0);
        let answer = async move {
            let (call, ticket) = Call::of(request)?;
            let rows = flight.redeem(call, &ticket.ticket).await.map_err(to_status)?;
            Ok(tonic::Response::new(guard_stream(batches::encode(rows))))
        };
        guard(answer).boxed()
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use futures::stream;
    use tonic::Streaming;

    use super::*;

    #[tokio::test]
    async fn a_cancelled_upload_does_not_look_complete() {
        let reset = stream::iter([Err::<Bytes, _>(Status::cancelled("reset"))]);
        let body = failing_when_cut_short(Body::new(axum::body::Body::from_stream(reset)));
        let outcome = Streaming::new_request(ResultCodec, body, None, None).message().await;
        assert_eq!(outcome.unwrap_err().code(), tonic::Code::Aborted);
    }
}
