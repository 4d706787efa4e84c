//! The `quiver` binary: the Flight SQL server, and the commands around it.
//!
//! It does not know how a query is planned.

mod access;
mod allocator;
mod connection;
mod demo;
mod explorer;
mod flight;
mod format;
mod http;
mod listener;
mod local_workers;
mod logs;
mod options;
mod query;
mod serve;
mod service;
mod shell;
mod suggest;
mod terminal;
mod values;
mod worker;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};
use quiver_model::{Error, Result, Status};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;

/// How long the exit waits for tasks to be dropped, which is what removes their scratch files.
const CLEAN_UP_TIME: Duration = Duration::from_secs(2);

/// Graph queries over Parquet and JSON files, where they lie.
#[derive(Parser)]
#[command(name = "quiver", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logs: logs::Arguments,
}

#[derive(Subcommand)]
enum Command {
    /// Serve an example graph, and take a short tour of it through Flight SQL
    Demo(demo::Arguments),
    /// Run a script and print its last result
    Query(query::Arguments),
    /// Type statements and see their results
    Shell(shell::Arguments),
    /// Print a script that defines datasets and a graph over these files
    Suggest(suggest::Arguments),
    /// Run the Flight SQL server
    Serve(serve::Arguments),
    /// Run one member of a cluster
    Worker(worker::Arguments),
    /// Add or remove the users of a server
    #[command(subcommand)]
    User(access::UserCommand),
}

/// Why a command did not succeed.
enum Failure {
    Error(Error),
    Usage(String),
    Interrupted,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

fn main() -> ExitCode {
    let Arguments { command, logs } = Arguments::parse();
    logs.start();
    let (status, message) = match run(command) {
        Ok(()) => return ExitCode::SUCCESS,
        // The status of a process that a closed pipe has ended.
        Err(Failure::Error(Error { status: Status::Cancelled, .. })) => return ExitCode::from(141),
        Err(Failure::Error(error)) => (1, error.message),
        Err(Failure::Usage(message)) => (2, message),
        Err(Failure::Interrupted) => (130, "interrupted".to_owned()),
    };
    eprintln!("error: {}", quiver_client::shell::printable(&message));
    ExitCode::from(status)
}

fn run(command: Command) -> Result<(), Failure> {
    allocator::return_free_memory_in_background();
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.thread_stack_size(quiver_engine::STACK_BYTES).enable_all().build();
    let runtime = runtime.map_err(|error| Error::exhausted(format!("cannot start threads: {error}")))?;
    let outcome = runtime.block_on(async {
        let stop = stop_signal()?;
        // Commands are spawned, because the main thread's stack is too small.
        let (task, interrupted) = match command {
            Command::Serve(arguments) => return joined(tokio::spawn(serve::run(arguments, stop))).await,
            Command::Worker(arguments) => return joined(tokio::spawn(worker::run(arguments, stop))).await,
            Command::Shell(arguments) => (tokio::spawn(shell::run(arguments)), Err(Failure::Interrupted)),
            Command::Suggest(arguments) => (tokio::spawn(suggest::run(arguments)), Err(Failure::Interrupted)),
            Command::Query(arguments) => (tokio::spawn(query::run(arguments)), Err(Failure::Interrupted)),
            Command::User(command) => (tokio::task::spawn_blocking(|| command.run()), Err(Failure::Interrupted)),
            Command::Demo(arguments) => (tokio::spawn(demo::run(arguments)), Ok(())),
        };
        tokio::select! {
            outcome = joined(task) => outcome,
            () = stop => interrupted,
        }
    });
    runtime.shutdown_timeout(CLEAN_UP_TIME);
    outcome
}

async fn joined(task: JoinHandle<Result<(), Failure>>) -> Result<(), Failure> {
    task.await.map_err(|panic| Error::internal(format!("a bug in Quiver: {panic}")))?
}

/// Completes on SIGTERM or Ctrl-C. Both are caught from this call on, and not only once it is awaited.
fn stop_signal() -> Result<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).map_err(|error| Error::internal(format!("cannot catch signals: {error}")));
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    Ok(async move {
        let interrupted = async { while interrupt.recv().await.is_some() && shell::takes_interrupts() {} };
        tokio::select! {
            _ = terminate.recv() => {}
            () = interrupted => {}
        }
    })
}
