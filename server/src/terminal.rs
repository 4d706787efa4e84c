//! Standard input and output, without panics on a closed pipe or a wait that outlasts Ctrl-C.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use quiver_client::shell::printable;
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

/// Standard output, for text that must not be able to command the terminal.
#[derive(Default)]
pub struct Escaped {
    /// The first bytes of a character whose others are yet to come.
    pending: Vec<u8>,
}

impl Write for Escaped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.extend(bytes);
        let is_cut = |error: &std::str::Utf8Error| error.error_len().is_none();
        let end = str::from_utf8(&self.pending).err().filter(is_cut).map_or(self.pending.len(), |it| it.valid_up_to());
        io::stdout().write_all(printable(&String::from_utf8_lossy(&self.pending[..end])).as_bytes())?;
        self.pending.drain(..end);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

pub async fn read_all() -> Result<String> {
    let text = read(|| io::read_to_string(io::stdin())).await;
    text.map_err(|error| Error::invalid(format!("cannot read standard input: {error}")))
}

pub async fn read_password(user: &str) -> io::Result<String> {
    let prompt = format!("Password for {user}: ");
    read(|| rpassword::prompt_password(prompt)).await
}

/// Reads on a thread of its own, because the runtime would wait for one of its threads at exit.
async fn read(reader: impl FnOnce() -> io::Result<String> + Send + 'static) -> io::Result<String> {
    let (sender, receiver) = oneshot::channel();
    std::thread::spawn(move || sender.send(reader()));
    receiver.await.map_err(io::Error::other).flatten()
}
