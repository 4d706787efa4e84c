//! Runs one statement, showing progress until it ends or Ctrl-C cancels it.

use std::fmt;
use std::time::{Duration, Instant};

use arrow::array::{AsArray, RecordBatch};
use futures::TryStreamExt;
use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};
use tonic::Code;

use super::Connection;
use super::render::{self, Mode};
use crate::{Error, Result};

/// Anything quicker shows no progress.
const QUIET_TIME: Duration = Duration::from_millis(400);

#[derive(Default)]
pub struct Summary {
    pub has_result: bool,
    rows: u64,
    shown: u64,
    time: Duration,
}

/// Prints up to `max_rows` of the result, even if it goes on to fail.
pub async fn run(connection: &dyn Connection, text: &str, mode: Mode, max_rows: usize) -> Result<Summary> {
    let (started, progress) = (Instant::now(), ProgressBar::hidden());
    let (mut summary, mut items, mut is_plan) = (Summary::default(), Vec::new(), false);
    let fetch = async {
        let mut rows = connection.execute_as_json(text).await?;
        summary.has_result = !rows.schema.fields().is_empty();
        is_plan = rows.schema.index_of("plan").is_ok();
        while let Some(batch) = rows.batches.try_next().await? {
            if batch.num_columns() > 0 {
                items.extend(texts(&batch)?.take(max_rows - items.len()).map(str::to_owned));
            }
            progress.inc(batch.num_rows() as u64);
            // An engine in this process may always have the next batch ready.
            tokio::task::yield_now().await;
        }
        Ok(())
    };
    let outcome = tokio::select! {
        biased;
        Ok(()) = tokio::signal::ctrl_c() => Err(Error::new(Code::Cancelled, "cancelled")),
        () = show_later(&progress) => Ok(()),
        outcome = fetch => outcome,
    };
    summary = Summary { rows: progress.position(), shown: items.len() as u64, time: started.elapsed(), ..summary };
    progress.finish_and_clear();
    if !items.is_empty() {
        render::print(&if is_plan { items.join("\n").trim_end().to_owned() } else { render::items(&items, mode) })?;
    }
    summary.has_result &= !is_plan;
    outcome.map(|()| summary)
}

/// The items of a batch in JSON output, or the lines of a plan.
pub fn texts(batch: &RecordBatch) -> Result<impl Iterator<Item = &str>> {
    let texts = batch.columns().first().and_then(|column| column.as_string_opt::<i32>());
    Ok(texts.ok_or_else(|| Error::protocol("a result that is not JSON"))?.iter().map(|text| text.unwrap_or("null")))
}

/// Never ends.
async fn show_later(progress: &ProgressBar) {
    tokio::time::sleep(QUIET_TIME).await;
    let style = ProgressStyle::with_template("{spinner} {elapsed}, {human_pos} rows so far. Ctrl-C cancels.");
    progress.set_style(style.expect("the template is valid"));
    progress.set_draw_target(ProgressDrawTarget::stderr());
    progress.enable_steady_tick(Duration::from_millis(100));
    std::future::pending().await
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.rows {
            _ if !self.has_result => write!(formatter, "done")?,
            1 => write!(formatter, "1 row")?,
            rows => write!(formatter, "{} rows", HumanCount(rows))?,
        }
        match self.time.as_secs_f64() {
            seconds @ ..1.0 => write!(formatter, " in {:.1} ms", seconds * 1000.0)?,
            seconds => write!(formatter, " in {seconds:.2} s")?,
        }
        if self.has_result && self.shown < self.rows {
            write!(formatter, ", of which the first {} are shown; see .maxrows", HumanCount(self.shown))?;
        }
        Ok(())
    }
}
