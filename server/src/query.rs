//! `quiver query`.

use std::fs::File;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use quiver_engine::Inputs;
use quiver_model::{Error, Value};

use crate::connection::ConnectionOptions;
use crate::format::Format;
use crate::{Failure, terminal};

#[derive(clap::Args)]
pub struct Arguments {
    /// The script to run [default: standard input]
    #[arg(conflicts_with = "command")]
    file: Option<PathBuf>,
    /// Run this text
    #[arg(short, long, env = "QUIVER_COMMAND", value_name = "TEXT", allow_hyphen_values = true)]
    command: Option<String>,
    /// A value for $NAME; may be repeated
    #[arg(long = "param", env = "QUIVER_PARAM", value_name = "NAME=JSON", value_parser = parameter)]
    parameters: Vec<(String, Value)>,
    /// How to write the result [default: by the name of --out, or else table]
    #[arg(long, env = "QUIVER_FORMAT")]
    format: Option<Format>,
    /// Write the result here [default: standard output]
    #[arg(long, env = "QUIVER_OUT", value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    connection: ConnectionOptions,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { file, command, parameters, format, out, connection } = arguments;
    let format = format.or_else(|| out.as_deref().and_then(format_by_name)).unwrap_or(Format::Table);
    if matches!(format, Format::Parquet | Format::Arrow) && out.is_none() && std::io::stdout().is_terminal() {
        return Err(Failure::Usage("this format is not text; give --out FILE, or redirect the output".to_owned()));
    }
    let text = match (command, file.filter(|file| file != Path::new("-"))) {
        (Some(text), _) => text,
        (None, None) => terminal::read_all().await?,
        (None, Some(file)) => std::fs::read_to_string(&file)
            .map_err(|error| Failure::Usage(format!("cannot read {}: {error}", file.display())))?,
    };
    let connection = connection.open().await?;

    // Only this output tells NULL from MISSING.
    let wants_json = matches!(format, Format::Json | Format::Jsonl);
    let settings = wants_json.then(|| ("quiver.output".to_owned(), "json".to_owned())).into_iter().collect();
    let rows = connection.execute(&text, Inputs { settings, parameters }).await?;
    match out {
        Some(path) => {
            let failed = |error| Error::precondition(format!("cannot create {}: {error}", path.display()));
            format.write(rows, File::create(&path).map_err(failed)?).await?;
        }
        None if std::io::stdout().is_terminal() => format.write(rows, terminal::Escaped::default()).await?,
        None => format.write(rows, std::io::stdout()).await?,
    }
    Ok(())
}

fn format_by_name(path: &Path) -> Option<Format> {
    Format::from_str(path.extension()?.to_str()?, true).ok()
}

fn parameter(text: &str) -> Result<(String, Value), String> {
    let (name, json) = text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=JSON")?;
    let value =
        Value::from_json(json).map_err(|error| format!("{error}; a string needs quotes, as in {name}='\"a\"'"))?;
    Ok((name.to_owned(), value))
}
