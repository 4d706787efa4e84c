//! The line editor, with its history and colours.

use std::borrow::Cow;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use nix::sys::termios::{SetArg, Termios, tcgetattr, tcsetattr};
use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::{FileHistory, History};
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{ColorMode, CompletionType, Config, Context};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::tokens::{self, Kind};
use super::{Connection, complete, terminal_failed};
use crate::Result;

const PROMPT: &str = "quiver> ";
const HISTORY_ENTRIES: usize = 2000;

pub struct Editor {
    helper: Helper,
    history: FileHistory,
    history_file: Option<PathBuf>,
    /// As they were found, for when the process is told to stop while a line is being edited.
    terminal_modes: Option<Termios>,
}

impl Editor {
    pub fn new(connection: Arc<dyn Connection>, history_file: Option<PathBuf>) -> Self {
        let mut history = FileHistory::with_config(&config());
        if let Some(path) = &history_file {
            // There is none the first time. Any other fault shows when it is written.
            let _ = history.load(path);
        }
        let helper = Helper { connection, runtime: Handle::current(), is_sql: false };
        Self { helper, history, history_file, terminal_modes: tcgetattr(io::stdin()).ok() }
    }

    /// Whole statements, or `None` at the end of the input.
    pub async fn read(&mut self, is_sql: bool) -> Result<Option<String>> {
        let (helper, history) = (Helper { is_sql, ..self.helper.clone() }, std::mem::take(&mut self.history));
        // A rustyline editor swallows SIGINT for as long as it lives, so each lives only for one prompt.
        let edit = move || {
            let mut editor = rustyline::Editor::with_history(config(), history)?;
            editor.set_helper(Some(helper));
            let text = match editor.readline(PROMPT) {
                Ok(text) => Some(text),
                Err(ReadlineError::Interrupted) => Some(String::new()),
                Err(ReadlineError::Eof) => None,
                Err(error) => return Err(error),
            };
            Ok((text, std::mem::take(editor.history_mut())))
        };
        let text;
        (text, self.history) = on_own_thread(edit).await?.map_err(terminal_failed)?;
        if let Some(text) = text.as_deref().filter(|text| !text.trim().is_empty()) {
            self.remember(text.trim_end());
        }
        Ok(text)
    }

    fn remember(&mut self, text: &str) {
        let has_secret = ["secretAccessKey", "sessionToken"].iter().any(|name| text.contains(name));
        let is_new = !has_secret && self.history.add(text).is_ok_and(|is_new| is_new);
        if let Some(path) = self.history_file.as_ref().filter(|_| is_new)
            && let Err(error) = self.history.append(path)
        {
            eprintln!("warning: cannot keep the history in {}: {error}", path.display());
            self.history_file = None;
        }
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        if let Some(modes) = &self.terminal_modes {
            // The terminal may be gone.
            let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, modes);
        }
    }
}

/// For work that waits for the user. The runtime would wait for one of its own threads at exit.
pub async fn on_own_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    std::thread::spawn(move || sender.send(work()).is_ok());
    receiver.await.map_err(terminal_failed)
}

fn config() -> Config {
    let is_plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    let builder = Config::builder().max_history_size(HISTORY_ENTRIES).unwrap_or_default();
    let builder = builder.completion_type(CompletionType::List).history_ignore_space(true);
    builder.color_mode(if is_plain { ColorMode::Disabled } else { ColorMode::Enabled }).build()
}

#[derive(Clone)]
struct Helper {
    connection: Arc<dyn Connection>,
    runtime: Handle,
    is_sql: bool,
}

impl rustyline::Helper for Helper {}

impl Hinter for Helper {
    type Hint = String;
}

impl Validator for Helper {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if tokens::is_complete(context.input(), self.is_sql) {
            ValidationResult::Valid(None)
        } else {
            ValidationResult::Incomplete
        })
    }
}

impl Completer for Helper {
    type Candidate = Pair;

    fn complete(&self, text: &str, cursor: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<Pair>)> {
        self.runtime.block_on(complete::candidates(&*self.connection, &text[..cursor]))
    }
}

impl Highlighter for Helper {
    fn highlight<'l>(&self, text: &'l str, _: usize) -> Cow<'l, str> {
        let mut is_after_dot = false;
        let painted = tokens::tokens_in(text, self.is_sql).0.into_iter().map(|token| {
            let is_field = std::mem::replace(&mut is_after_dot, token.is("."));
            let style = match token.kind {
                Kind::Word if !is_field && tokens::is_keyword(token.text) => "1;34",
                Kind::String => "32",
                Kind::Number => "35",
                Kind::Comment => "2",
                Kind::Command => "36",
                _ => return Cow::Borrowed(token.text),
            };
            Cow::Owned(format!("\x1b[{style}m{}\x1b[0m", token.text))
        });
        Cow::Owned(painted.collect())
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor
    }
}
