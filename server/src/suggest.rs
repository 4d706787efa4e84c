//! `quiver suggest`.

use quiver_client::shell::printable;

use crate::options::EngineOptions;
use crate::{Failure, terminal};

#[derive(clap::Args)]
pub struct Arguments {
    /// Files, folders or globs, as paths or as s3://, gs:// or az:// URLs
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<String>,
    #[command(flatten)]
    engine: EngineOptions,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let engine = arguments.engine.open(None).await?;
    let suggestion = quiver_suggest::suggest(&engine, &arguments.paths).await?;
    for warning in suggestion.warnings {
        eprintln!("warning: {}", printable(&warning));
    }
    Ok(terminal::print(suggestion.script)?)
}
