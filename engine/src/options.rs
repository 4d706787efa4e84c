//! The settings of a request: those that say how it is run are kept here, and those that change a query's meaning or
//! plan go to the planner.

use std::time::Duration;

use quiver_model::export::Output;
use quiver_model::{Error, Result, did_you_mean};
use quiver_planner::Settings;

/// The names of the settings.
pub const SETTINGS: [&str; 7] = [
    "quiver.output",
    "quiver.dialect",
    "quiver.timeout",
    "quiver.loop",
    "quiver.rules.off",
    "graphix.semantics.pattern",
    "graphix.semantics.navigation",
];

/// Tuning that scripts written for AsterixDB and Graphix carry, and that means nothing here.
const IGNORED_PREFIXES: [&str; 2] = ["graphix.", "compiler."];

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Options {
    pub output: Output,
    /// For each statement.
    pub timeout: Option<Duration>,
}

impl Options {
    pub fn set(&mut self, planner: &mut Settings, name: &str, value: &str) -> Result<()> {
        match name {
            "quiver.output" => self.output = choose(name, value, &[("arrow", Output::Arrow), ("json", Output::Json)])?,
            "quiver.timeout" => self.timeout = timeout(value)?,
            _ if planner.set(name, value)? || IGNORED_PREFIXES.iter().any(|prefix| name.starts_with(prefix)) => {}
            _ => return Err(Error::invalid(format!("unknown setting `{name}`{}", did_you_mean(name, SETTINGS)))),
        }
        Ok(())
    }
}

/// Fails if `SET` would.
pub fn check_setting(name: &str, value: &str) -> Result<()> {
    Options::default().set(&mut Settings::default(), name, value)
}

fn choose<T: Copy>(name: &str, value: &str, choices: &[(&str, T)]) -> Result<T> {
    let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value));
    chosen.map(|(_, meaning)| *meaning).ok_or_else(|| {
        let words: Vec<_> = choices.iter().map(|(word, _)| format!("`{word}`")).collect();
        Error::invalid(format!("`{name}` must be {}, not `{value}`", words.join(" or ")))
    })
}

fn timeout(value: &str) -> Result<Option<Duration>> {
    if value.eq_ignore_ascii_case("none") {
        return Ok(None);
    }
    let limit = humantime::parse_duration(value).map_err(|_| {
        Error::invalid(format!("`quiver.timeout` must be `none` or a time such as `30s`, not `{value}`"))
    })?;
    Ok(Some(limit).filter(|limit| !limit.is_zero()))
}
