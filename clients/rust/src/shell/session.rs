//! What the shell remembers from one statement to the next.

use std::path::Path;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use itertools::Itertools;

use super::commands::{self, Command};
use super::render::{self, Mode};
use super::tokens::{self, Kind};
use super::{Connection, mistake, statement};
use crate::{Error, Result};

const DEFAULT_MAX_ROWS: usize = 100;
/// Ends a script that reads itself.
const MAX_OPEN_FILES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Continue,
    Quit,
}

pub struct Session {
    connection: Arc<dyn Connection>,
    /// The server forgets `USE`, `SET` and `DECLARE` after each request, so they go in front of every statement. Each is
    /// kept with what it is about, so that a later one can replace it.
    preamble: Vec<(String, String)>,
    mode: Mode,
    max_rows: usize,
    open_files: usize,
}

impl Session {
    pub fn new(connection: Arc<dyn Connection>) -> Self {
        Self { connection, preamble: Vec::new(), mode: Mode::Table, max_rows: DEFAULT_MAX_ROWS, open_files: 0 }
    }

    /// Whether the next statement is in the `sql` dialect.
    pub fn is_sql(&self) -> bool {
        tokens::tokens_in(&self.preamble.iter().map(|(_, text)| text).join(""), false).1
    }

    /// Runs statements and commands, up to the first that fails.
    pub async fn run(&mut self, text: &str) -> Result<Next> {
        for (lines_before, text) in tokens::statements(text, self.is_sql()) {
            if tokens::tokens(text)[0].kind != Kind::Command {
                self.statement(text, lines_before).await?;
            } else if self.command(commands::parse(text)?).await? == Next::Quit {
                return Ok(Next::Quit);
            }
        }
        Ok(Next::Continue)
    }

    pub fn run_file<'a>(&'a mut self, path: &'a Path) -> BoxFuture<'a, Result<Next>> {
        let run = async move {
            if self.open_files == MAX_OPEN_FILES {
                return Err(mistake(format!("scripts read each other more than {MAX_OPEN_FILES} deep")));
            }
            let unreadable = |error| mistake(format!("cannot read {}: {error}", path.display()));
            let script = std::fs::read_to_string(path).map_err(unreadable)?;
            self.open_files += 1;
            let next = self.run(&script).await;
            self.open_files -= 1;
            next
        };
        run.boxed()
    }

    async fn command(&mut self, command: Command) -> Result<Next> {
        match command {
            Command::List(query) => statement::run(&*self.connection, &query, self.mode, usize::MAX).await.map(drop)?,
            Command::Statement(text) => self.statement(&text, 0).await?,
            Command::Print(text) => render::print(&text)?,
            Command::MaxRows(count) => self.max_rows = count,
            Command::Mode(mode) => self.mode = mode,
            Command::Reset => self.preamble.clear(),
            Command::Read(path) => return self.run_file(&path).await,
            Command::Quit => return Ok(Next::Quit),
        }
        Ok(Next::Continue)
    }

    async fn statement(&mut self, text: &str, lines_before: usize) -> Result<()> {
        let subject = lasting_subject(text);
        if subject.as_deref() == Some("SET quiver.output") {
            return Err(mistake("the shell sets `quiver.output` itself; see .mode"));
        }
        let is_replaced = |(other, _): &(String, String)| Some(other) == subject.as_ref();
        let preamble: String = self.preamble.iter().filter(|it| !is_replaced(it)).map(|(_, text)| &**text).collect();
        let outcome = statement::run(&*self.connection, &format!("{preamble}{text}"), self.mode, self.max_rows).await;
        let summary = outcome.map_err(|error| renumbered(error, preamble.matches('\n').count(), lines_before))?;
        if summary.has_result || self.open_files == 0 {
            render::print(&summary.to_string())?;
        }
        self.preamble.retain(|it| !is_replaced(it));
        self.preamble.extend(subject.map(|subject| (subject, format!("{}\n;\n", text.trim_end_matches(';')))));
        Ok(())
    }
}

/// What a statement that should outlast its request is about.
fn lasting_subject(text: &str) -> Option<String> {
    let tokens = tokens::tokens(text).into_iter().filter(|token| !token.is_blank()).collect_vec();
    let (first, rest) =
        tokens.split_first().filter(|(_, rest)| rest.first().is_some_and(|it| it.kind != Kind::Symbol))?;
    match first.text.to_uppercase().as_str() {
        "USE" => Some("USE".to_owned()),
        "SET" => {
            let name = rest[1..].iter().take_while(|token| token.kind != Kind::String && !token.is("="));
            let name = rest[..1].iter().chain(name).map(|token| token.text.trim_matches(['`', '"'])).join("");
            Some(format!("SET {name}"))
        }
        "DECLARE" => {
            let head = rest.iter().skip(1).take_while(|token| !token.is(")")).collect_vec();
            let parameters = head.iter().skip(2).filter(|token| token.kind != Kind::Symbol).count();
            Some(format!("DECLARE {} {parameters}", head.first()?.text))
        }
        _ => None,
    }
}

/// Makes the error's line that of the user's text, which had `added` lines put before it and `removed` taken away.
fn renumbered(mut error: Error, added: usize, removed: usize) -> Error {
    if let Some((before, after)) = error.message.split_once("\nat line ")
        && let Some((line, after)) = after.split_once(',')
        && let Ok(line) = line.parse::<usize>()
    {
        error.message = match line > added {
            true => format!("{before}\nat line {},{after}", line - added + removed),
            false => format!("{before}\nin an earlier USE, SET or DECLARE, which .reset forgets,{after}"),
        };
    }
    error
}
