//! `--local-workers`: a cluster to try, of processes that live only as long as this one.

use std::process::Stdio;

use quiver_engine::Config;
use quiver_model::{Error, Result};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

pub struct LocalWorkers {
    pub urls: Vec<String>,
    pub secret: String,
    /// Each holds the pipe whose closing stops a worker.
    _children: Vec<Child>,
}

impl LocalWorkers {
    /// They share `memory`, and the spill limit of `config`.
    pub async fn start(count: u8, memory: usize, config: &Config) -> Result<Self> {
        let (secret, mut urls, mut children) = (hex::encode(rand::random::<[u8; 32]>()), Vec::new(), Vec::new());
        let failed = |error| Error::precondition(format!("cannot start a worker: {error}"));
        for _ in 0..count {
            let mut command = Command::new(std::env::current_exe().map_err(failed)?);
            command.args(["worker", "--listen=127.0.0.1:0", "--until-input-ends"]);
            command.env("QUIVER_CLUSTER_SECRET", &secret).env_remove("QUIVER_TLS_CERT").env_remove("QUIVER_TLS_KEY");
            command.env("QUIVER_MEMORY", (memory / usize::from(count)).to_string());
            command.envs(config.spill_dir.iter().map(|folder| ("QUIVER_SPILL_DIR", folder)));
            command
                .envs(config.spill_limit.map(|limit| ("QUIVER_SPILL_LIMIT", (limit / u64::from(count)).to_string())));
            let (mut child, mut line) =
                (command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(failed)?, String::new());
            if let Some(output) = child.stdout.take() {
                BufReader::new(output).read_line(&mut line).await.map_err(failed)?;
            }
            let url = line.trim().strip_prefix("listening on ");
            urls.push(url.ok_or_else(|| Error::precondition("a worker stopped as it started"))?.to_owned());
            children.push(child);
        }
        Ok(Self { urls, secret, _children: children })
    }
}
