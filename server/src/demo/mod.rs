//! `quiver demo`: the ferries of an imaginary archipelago, served and then queried through Flight SQL.

mod explorer;

use std::io::IsTerminal;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use quiver_engine::Inputs;
use quiver_model::{Error, Result, Value};

use crate::connection::Connection;
use crate::format::Format;
use crate::listener::Listener;
use crate::options::EngineOptions;
use crate::service::Service;
use crate::terminal::print_line;
use crate::{Failure, flight, shell};

const FILES: [(&str, &str); 2] =
    [("ports.jsonl", include_str!("ports.jsonl")), ("crossings.jsonl", include_str!("crossings.jsonl"))];
const GRAPH: &str = include_str!("graph.sqlpp");
/// Its queries are parted by blank lines.
const TOUR: &str = include_str!("tour.sqlpp");

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    history: shell::HistoryOption,
    #[command(flatten)]
    explorer: explorer::ExplorerOption,
    #[command(flatten)]
    engine: EngineOptions,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let folder = tempfile::Builder::new().prefix("quiver-demo-").tempdir().map_err(cannot_write)?;
    let graph = write_files(folder.path())?;
    let service = Service::from(arguments.engine.open(None).await?);
    let explorer_url = arguments.explorer.open(service.clone()).await?;
    let listener = Listener::bind("loopback", &[SocketAddr::from((Ipv4Addr::LOCALHOST, 0))], None).await?;
    let url = listener.url("grpc", "grpc+tls")?;
    tokio::spawn(flight::serve(service, listener, std::future::pending()));
    let connection = Connection::remote(&url).await?;

    print_line(format_args!("The ferries of an imaginary archipelago, served by Flight SQL at {url}\n"))?;
    print_line(format_args!("-- A graph is a view over files. Nothing is imported.\n{graph}"))?;
    show(&connection, &graph).await?;
    for query in TOUR.split("\n\n") {
        print_line(query.trim_end())?;
        show(&connection, query).await?;
        print_line("")?;
    }
    let has_terminal = std::io::stdin().is_terminal();
    if has_terminal || arguments.explorer.is_given() {
        print_line(format_args!("To see the graph drawn, open the explorer on {explorer_url}\n"))?;
    }
    if has_terminal {
        print_line("Your turn. Try .graphs, or: FROM Ports p SELECT VALUE p;")?;
        shell::open(connection, None, arguments.history).await?;
    } else if arguments.explorer.is_given() {
        std::future::pending::<()>().await;
    }
    Ok(())
}

/// Puts the data in `folder`, and returns the script that defines the graph over it.
fn write_files(folder: &Path) -> Result<String> {
    let mut graph = GRAPH.to_owned();
    for (name, contents) in FILES {
        let path = folder.join(name);
        std::fs::write(&path, contents).map_err(cannot_write)?;
        graph = graph.replace(&format!("'{name}'"), &Value::from(&*path.to_string_lossy()).to_string());
    }
    Ok(graph)
}

fn cannot_write(error: std::io::Error) -> Error {
    Error::precondition(format!("cannot write the example data to a temporary folder: {error}"))
}

async fn show(connection: &Connection, text: &str) -> Result<()> {
    Format::Table.write(connection.execute(text, Inputs::default()).await?, std::io::stdout()).await
}
