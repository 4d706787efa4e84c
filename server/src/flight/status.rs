//! Errors and panics as gRPC statuses.

use std::any::Any;
use std::panic::AssertUnwindSafe;

use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt};
use quiver_model::{Error, Result, Status as Cause};
use tonic::{Code, Status};

/// A status travels in a header, at up to three bytes for each of its own, and clients drop headers over 8 KiB.
const MAX_MESSAGE_BYTES: usize = 2048;
const ELISION: &str = " ... ";

pub(super) fn to_status(error: Error) -> Status {
    let code = match error.status {
        Cause::InvalidArgument => Code::InvalidArgument,
        Cause::NotFound => Code::NotFound,
        Cause::AlreadyExists => Code::AlreadyExists,
        Cause::FailedPrecondition => Code::FailedPrecondition,
        Cause::ResourceExhausted => Code::ResourceExhausted,
        Cause::Aborted => Code::Aborted,
        Cause::Unavailable => Code::Unavailable,
        Cause::DeadlineExceeded => Code::DeadlineExceeded,
        Cause::Cancelled => Code::Cancelled,
        Cause::Unauthenticated => Code::Unauthenticated,
        Cause::PermissionDenied => Code::PermissionDenied,
        Cause::Internal => Code::Internal,
    };
    let message = capped(error.message);
    if code == Code::Internal {
        tracing::error!("{message}");
    }
    Status::new(code, message)
}

/// `what` may be the URL of a message's type.
pub(super) fn unsupported(what: &str) -> Status {
    let name = what.strip_prefix("type.googleapis.com/arrow.flight.protocol.sql.").unwrap_or(what);
    Status::unimplemented(capped(format!("Quiver does not support {name}")))
}

/// Cuts out the middle of a long message, since its cause comes first and its place last.
fn capped(mut message: String) -> String {
    if message.len() > MAX_MESSAGE_BYTES {
        let kept = (MAX_MESSAGE_BYTES - ELISION.len()) / 2;
        let middle = message.floor_char_boundary(kept)..message.ceil_char_boundary(message.len() - kept);
        message.replace_range(middle, ELISION);
    }
    message
}

/// `call`, with a panic as its error.
pub(super) async fn guard<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    AssertUnwindSafe(call).catch_unwind().await.unwrap_or_else(|panic| Err(panicked(panic.as_ref())))
}

/// `stream`, with a panic as its last error.
pub(super) fn guard_stream<T>(
    stream: impl Stream<Item = Result<T>> + Send + 'static,
) -> BoxStream<'static, Result<T, Status>> {
    let items = AssertUnwindSafe(stream).catch_unwind();
    items.map(|item| item.map_err(|panic| panicked(panic.as_ref()))?.map_err(to_status)).boxed()
}

fn panicked(panic: &(dyn Any + Send)) -> Status {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    to_status(Error::internal(format!("a bug in Quiver stopped this request: {}", text.unwrap_or("a panic"))))
}

#[cfg(test)]
mod tests {
    use futures::stream;

    use super::*;

    #[test]
    fn a_long_message_keeps_its_cause_and_its_place() {
        let message = capped(format!("unknown name `{}` at line 1", "é".repeat(5000)));
        assert!(message.len() <= MAX_MESSAGE_BYTES);
        assert!(message.starts_with("unknown name `é") && message.ends_with("é` at line 1"));
    }

    #[tokio::test]
    async fn a_panic_in_a_call_is_internal() {
        let status = guard::<()>(async { panic!("out of bounds") }).await.unwrap_err();
        assert_eq!(status.code(), Code::Internal);
        assert!(status.message().ends_with("out of bounds"));
    }

    #[tokio::test]
    async fn a_panic_ends_a_stream_after_what_came_before() {
        let quotients = stream::iter([1, 0, 1]).map(|divisor| Ok(6 / divisor));
        let items: Vec<_> = guard_stream(quotients).map(|item| item.map_err(|status| status.code())).collect().await;
        assert_eq!(items, [Ok(6), Err(Code::Internal)]);
    }
}
