//! `quiver shell`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use quiver_client::shell::{self, Options};
use quiver_model::Result;

use crate::Failure;
use crate::connection::{Connection, ConnectionOptions, from_client};

static TAKES_INTERRUPTS: AtomicBool = AtomicBool::new(false);

#[derive(clap::Args)]
pub struct Arguments {
    /// Run this script first
    #[arg(long, env = "QUIVER_INIT", value_name = "FILE")]
    init: Option<PathBuf>,
    #[command(flatten)]
    history: HistoryOption,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(clap::Args)]
pub struct HistoryOption {
    /// Where the shell keeps what was typed; empty for nowhere [default: ~/.quiver_history]
    #[arg(long, env = "QUIVER_HISTORY", value_name = "FILE")]
    history: Option<String>,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    Ok(open(arguments.connection.open().await?, arguments.init, arguments.history).await?)
}

pub async fn open(connection: Connection, init: Option<PathBuf>, history: HistoryOption) -> Result<()> {
    let history = match history.history {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => std::env::home_dir().map(|home| home.join(".quiver_history")),
    };
    TAKES_INTERRUPTS.store(std::io::stdin().is_terminal(), Ordering::Relaxed);
    shell::run(Arc::new(connection), Options { init, history }).await.map_err(from_client)
}

/// Whether Ctrl-C is meant for a statement, and not for the process.
pub fn takes_interrupts() -> bool {
    TAKES_INTERRUPTS.load(Ordering::Relaxed)
}
