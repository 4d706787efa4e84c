//! With `TEST_LOOP=local` or `partitioned`, queries run on three worker processes under that `quiver.loop`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock};

use quiver_cluster::{Access, Pool};

use crate::support::block_on;

pub struct Workers {
    pub pool: Arc<Pool>,
    pub loops: String,
    /// They stop when this process does, as their input ends.
    _processes: Vec<Child>,
}

pub static WORKERS: LazyLock<Option<Workers>> = LazyLock::new(|| {
    let loops = std::env::var("TEST_LOOP").ok()?;
    let (processes, urls): (Vec<_>, Vec<_>) = (0..3).map(|_| start_worker()).unzip();
    let pool = block_on(async move { Pool::connect(&urls, Access::default()).await }).unwrap();
    Some(Workers { pool, loops, _processes: processes })
});

fn start_worker() -> (Child, String) {
    let binary = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("quiver");
    let mut command = Command::new(binary);
    command.args(["worker", "--listen=127.0.0.1:0", "--until-input-ends"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let (mut process, mut line) = (command.spawn().expect("`cargo build --workspace` makes the binary"), String::new());
    BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
    (process, line.trim().strip_prefix("listening on ").unwrap().to_owned())
}
