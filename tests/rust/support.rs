//! An engine with a folder of its own, which tests call without `async`.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, RecordBatch};
use futures::TryStreamExt;
use itertools::Itertools;
use quiver_engine::{Config, Engine, Inputs, STACK_BYTES};
use quiver_model::Result;
use serde_json::Value as Json;
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use crate::workers::WORKERS;

/// Runs `work` on a runtime whose threads have the stack that the engine needs. A panic in it is passed on.
pub fn block_on<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_multi_thread().thread_stack_size(STACK_BYTES).enable_all().build().unwrap());
    RUNTIME.block_on(RUNTIME.spawn(work)).unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}

pub struct Database {
    pub engine: Engine,
    folder: TempDir,
    /// Only for workers, which cannot read a store in memory.
    _store: Option<TempDir>,
}

impl Database {
    pub fn new() -> Self {
        Self::open(Config::default())
    }

    pub fn open(mut config: Config) -> Self {
        let store = WORKERS.as_ref().map(|_| TempDir::new().unwrap());
        config.store = config.store.or(store.as_ref().map(|store| store.path().display().to_string()));
        Self { engine: block_on(Engine::open(config)).unwrap(), folder: TempDir::new().unwrap(), _store: store }
    }

    /// Deleted when the database is dropped.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Writes a file of JSON lines in the folder, and gives its path.
    pub fn write_json(&self, name: &str, rows: &[Json]) -> String {
        let path = self.folder().join(name);
        std::fs::write(&path, rows.iter().join("\n")).unwrap();
        path.display().to_string()
    }

    /// Defines an external dataset over a new file of `rows`.
    pub fn define(&self, dataset: &str, rows: &[Json]) {
        let path = self.write_json(&format!("{dataset}.jsonl"), rows);
        self.run(&format!("CREATE EXTERNAL DATASET {dataset} FROM '{path}'"));
    }

    /// The result of a request as the engine gives it: no batches if it has none.
    pub fn batches(&self, text: &str, settings: &[(&str, &str)]) -> Result<Vec<RecordBatch>> {
        let (mut engine, text) = (self.engine.clone(), text.to_owned());
        let mut settings: Vec<_> = settings.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        // The plans that these tests expect are those of one process.
        if let Some(workers) = WORKERS.as_ref().filter(|_| !text.contains("EXPLAIN")) {
            engine = engine.with_workers(Arc::clone(&workers.pool) as _);
            settings.push(("quiver.loop".to_owned(), workers.loops.clone()));
        }
        block_on(async move {
            match engine
                .execute(&engine.parse_with(&text, &settings)?, Inputs { settings, ..Inputs::default() })
                .await?
                .rows
            {
                Some(rows) => rows.batches.try_collect().await,
                None => Ok(Vec::new()),
            }
        })
    }

    /// The items of a request's result.
    pub fn try_run(&self, text: &str, settings: &[(&str, &str)]) -> Result<Vec<Json>> {
        let batches = self.batches(text, &[&[("quiver.output", "json")], settings].concat())?;
        Ok(texts(&batches).map(|item| serde_json::from_str(item.unwrap_or("null")).unwrap()).collect())
    }

    /// The text that a request that ends in `EXPLAIN` gives.
    pub fn explain(&self, text: &str, settings: &[(&str, &str)]) -> Result<String> {
        Ok(texts(&self.batches(text, settings)?).flatten().join("\n"))
    }

    #[track_caller]
    pub fn run(&self, text: &str) -> Vec<Json> {
        match self.try_run(text, &[]) {
            Ok(items) => items,
            Err(error) => panic!("{text}\nfailed with {:?}: {error}", error.status),
        }
    }
}

fn texts(batches: &[RecordBatch]) -> impl Iterator<Item = Option<&str>> {
    batches.iter().flat_map(|batch| batch.column(0).as_string::<i32>())
}
