//! The interactive shell: reads statements, sends them down a [`Connection`], and shows what comes back.
//!
//! It knows how the language's text is cut into tokens, and learns all else from `information_schema`.

mod commands;
mod complete;
mod editor;
mod render;
mod session;
mod statement;
mod tokens;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use tonic::Code;

pub use render::printable;

use crate::{Client, Error, Result, Rows};
use editor::Editor;
use session::{Next, Session};

/// Where statements go: to a server, or to an engine in this process.
pub trait Connection: Send + Sync {
    /// Runs a request with `quiver.output` set to `json`. Dropping the future or the rows cancels it.
    fn execute_as_json<'a>(&'a self, text: &'a str) -> BoxFuture<'a, Result<Rows>>;
}

impl Connection for Client {
    fn execute_as_json<'a>(&'a self, text: &'a str) -> BoxFuture<'a, Result<Rows>> {
        let run = async move {
            let mut client = self.clone();
            client.set_header("quiver.output", "json")?;
            client.execute(text, None).await
        };
        run.boxed()
    }
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    /// A script to run first.
    pub init: Option<PathBuf>,
    /// Where to keep what was typed, for later sessions.
    pub history: Option<PathBuf>,
}

/// Runs until the user leaves. Ctrl-C cancels a statement, so the caller must not take that signal as a reason to stop.
///
/// If standard input is not a terminal it is run as a script, which ends at the first error.
pub async fn run(connection: Arc<dyn Connection>, options: Options) -> Result<()> {
    let mut session = Session::new(Arc::clone(&connection));
    if let Some(path) = &options.init
        && session.run_file(path).await? == Next::Quit
    {
        return Ok(());
    }
    if !io::stdin().is_terminal() {
        let script = editor::on_own_thread(|| io::read_to_string(io::stdin())).await?.map_err(terminal_failed)?;
        return session.run(&script).await.map(drop);
    }
    render::print("End a statement with `;`. Tab completes, .help lists the commands, and Ctrl-D leaves.")?;
    let mut editor = Editor::new(connection, options.history);
    while let Some(text) = editor.read(session.is_sql()).await? {
        match session.run(&text).await {
            Ok(Next::Continue) => {}
            Ok(Next::Quit) => break,
            Err(error) => eprintln!("error: {}", printable(&error.message)),
        }
    }
    Ok(())
}

fn terminal_failed(error: impl std::fmt::Display) -> Error {
    Error::new(Code::FailedPrecondition, format!("cannot use the terminal: {error}"))
}

fn mistake(message: impl Into<String>) -> Error {
    Error::new(Code::InvalidArgument, message)
}
