//! Standard input and output, without panics on a closed pipe or a wait that outlasts Ctrl-C.

use std::fmt::Display;
use std::io::{self, ErrorKind, Stdin, Write};

use quiver_model::{Error, Result, Status};
use tokio::sync::oneshot;

pub fn print(text: impl Display) -> Result<()> {
    let mut out = io::stdout();
    write!(out, "{text}").and_then(|()| out.flush()).map_err(cannot_write)
}

pub fn print_line(text: impl Display) -> Result<()> {
    print(format_args!("{text}\n"))
}

/// A reader that has had enough, as `head` does, cancels the command.
pub fn cannot_write(error: io::Error) -> Error {
    let status = if error.kind() == ErrorKind::BrokenPipe { Status::Cancelled } else { Status::FailedPrecondition };
    Error::new(status, format!("cannot write the output: {error}"))
}

/// `None` at the end of the input.
pub async fn read_line() -> Result<Option<String>> {
    read(|input| input.lines().next().transpose()).await
}

pub async fn read_all() -> Result<String> {
    read(io::read_to_string).await
}

/// Reads on a thread of its own, because the runtime would wait for one of its threads at exit.
async fn read<T: Send + 'static>(reader: fn(Stdin) -> io::Result<T>) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    std::thread::spawn(move || sender.send(reader(io::stdin())));
    let outcome = receiver.await.map_err(io::Error::other).flatten();
    outcome.map_err(|error| Error::invalid(format!("cannot read standard input: {error}")))
}
