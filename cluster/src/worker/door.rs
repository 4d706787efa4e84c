//! The one way into a worker: every call is checked for the cluster's secret before its message is read.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use arrow_flight::Action;
use futures::future::{BoxFuture, Ready, ready};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use http::{HeaderMap, HeaderValue, Request, Response};
use http_body_util::BodyExt;
use subtle::ConstantTimeEq;
use tokio::task::JoinSet;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::server::{Grpc, ServerStreamingService};
use tonic_prost::ProstCodec;

use super::Worker;
use crate::protocol::{HELLO, SECRET_HEADER, VERSION, VERSION_HEADER, other_version};

const DO_ACTION: &str = "/arrow.flight.protocol.FlightService/DoAction";
const STAGES: &str = "/worker.WorkerService/";

#[derive(Clone)]
pub(super) struct Door(pub Arc<Worker>);

impl Door {
    async fn answer(self, request: Request<Body>) -> Result<Response<Body>, Status> {
        self.admit(request.headers())?;
        if request.uri().path() == DO_ACTION {
            let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(usize::MAX);
            return Ok(grpc.server_streaming(self, request).await);
        }
        if !request.uri().path().starts_with(STAGES) {
            return Err(not_for_clients());
        }
        // The tasks that a stage spawns belong to the runtime that this call is answered on.
        let (mut stages, mut task) = (self.0.stages.service(), JoinSet::new());
        task.spawn_on(stages.call(request.map(|body| self.counted(body))), &self.0.compute);
        let Ok(response) =
            task.join_next().await.and_then(Result::ok).ok_or_else(|| Status::internal("a stage failed"))?;
        Ok(response.map(|body| self.counted(body)))
    }

    fn admit(&self, headers: &HeaderMap) -> Result<(), Status> {
        let given = headers.get(SECRET_HEADER).map_or(&[][..], HeaderValue::as_bytes);
        if self.0.network.secret.as_ref().is_some_and(|secret| !bool::from(secret.as_bytes().ct_eq(given))) {
            return Err(Status::unauthenticated("--cluster-secret is missing, or is not that of the worker"));
        }
        match headers.get(VERSION_HEADER).map(|version| version.to_str().unwrap_or_default()) {
            Some(VERSION) => Ok(()),
            Some(version) => Err(Status::failed_precondition(other_version(VERSION, version))),
            None => Err(not_for_clients()),
        }
    }

    fn counted(&self, body: Body) -> Body {
        let door = self.clone();
        Body::new(body.map_frame(move |frame| {
            door.count(frame.data_ref().map_or(0, |data| data.len()));
            frame
        }))
    }

    fn count(&self, bytes: usize) {
        self.0.traffic_bytes.fetch_add(bytes as u64, Relaxed);
    }
}

fn not_for_clients() -> Status {
    Status::unimplemented("this is a Quiver worker; connect to the server of its cluster")
}

impl Service<Request<Body>> for Door {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        self.clone().answer(request).map(|response| Ok(response.unwrap_or_else(Status::into_http))).boxed()
    }
}

impl ServerStreamingService<Action> for Door {
    type Response = arrow_flight::Result;
    type ResponseStream = BoxStream<'static, Result<Self::Response, Status>>;
    type Future = Ready<Result<tonic::Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: tonic::Request<Action>) -> Self::Future {
        let (Action { r#type: action, body }, door) = (request.into_inner(), self.clone());
        self.count(body.len());
        let Some(results) = Arc::clone(&self.0).act(&action, body) else { return ready(Err(not_for_clients())) };
        let results = results.map(move |body| {
            door.count(if action == HELLO { 0 } else { body.len() });
            Ok(arrow_flight::Result { body })
        });
        ready(Ok(tonic::Response::new(results.boxed())))
    }
}
