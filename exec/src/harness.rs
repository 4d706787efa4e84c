//! For tests: runs stages over rows of plain values, in a budget and a spill folder of their own.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion_execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use futures::{StreamExt, TryStreamExt, stream};
use quiver_model::{Column, Kind, Result, Type, Value};
use tempfile::TempDir;

use crate::batch::{Batches, batch_of, schema_of};
use crate::pipeline::node;
use crate::{Expr, Measured, Metrics, Pipeline, Scope, Stage};

pub type Row = Vec<Value>;

pub const BIGINT: Type = Type::known(Kind::BigInt);
/// The tags of a subplan are below this.
pub const TAGS: usize = 3;

pub fn constant(value: Value) -> Expr {
    Expr::constant(Column::constant(&value).unwrap(), Type::of(&value))
}

/// The types of some columns. If they are tagged, the first is the tag, as a bigint.
#[derive(Clone)]
pub struct Shape {
    pub types: Vec<Type>,
    pub is_tagged: bool,
}

impl Shape {
    pub fn column(&self, position: usize) -> Expr {
        Expr::input(position, self.types[position].clone())
    }

    pub fn batch(&self, rows: &[Row]) -> RecordBatch {
        let pack = |(index, ty): (usize, &Type)| {
            Column::from_values(&ty.kind, rows.iter().map(|row| &row[index])).unwrap().pack(ty).unwrap()
        };
        let mut columns: Vec<ArrayRef> = self.types.iter().enumerate().map(pack).collect();
        if self.is_tagged {
            columns[0] = cast(&columns[0], &DataType::UInt32).unwrap();
        }
        batch_of(&schema_of(columns.iter().map(|column| column.data_type().clone())), columns, rows.len()).unwrap()
    }

    pub fn rows(&self, batch: &RecordBatch) -> Vec<Row> {
        let mut arrays = batch.columns().to_vec();
        if self.is_tagged {
            arrays[0] = cast(&arrays[0], &DataType::Int64).unwrap();
        }
        let columns: Vec<_> = self.types.iter().zip(&arrays).map(|(ty, array)| Column::unpack(ty, array)).collect();
        (0..batch.num_rows()).map(|row| columns.iter().map(|column| column.value(row)).collect()).collect()
    }
}

pub struct Harness {
    pub scope: Scope,
    pub metrics: Arc<Metrics>,
    runtime: Arc<RuntimeEnv>,
    _folder: TempDir,
}

impl Harness {
    pub fn new(pool_bytes: usize, buffer_bytes: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let builder = RuntimeEnvBuilder::new().with_memory_limit(pool_bytes, 1.0).with_temp_file_path(folder.path());
        let runtime = builder.build_arc().unwrap();
        let scope = Scope { buffer_bytes, ..Scope::new(&runtime, pool_bytes) };
        Self { scope, metrics: Arc::default(), runtime, _folder: folder }
    }

    pub fn roomy() -> Self {
        Self::new(1 << 30, 1 << 26)
    }

    /// Deals `rows` out to the partitions in short batches.
    pub fn start(&self, stage: impl Stage, shape: &Shape, rows: &[Row], partitions: usize) -> Batches {
        let batches: Vec<_> = rows.chunks(97).map(|rows| shape.batch(rows)).collect();
        let input = node("Rows", shape.batch(&[]).schema(), partitions, Vec::new(), move |partition, _| {
            stream::iter(batches.clone().into_iter().skip(partition).step_by(partitions).map(Ok)).boxed()
        });
        let outer = shape.is_tagged.then(|| batch_of(&schema_of([]), Vec::new(), TAGS).unwrap());
        let (mut stages, mut measured) = (Pipeline::default(), Pipeline::default());
        stages.push(stage);
        measured.push(Measured { stages, metrics: Arc::clone(&self.metrics) });
        measured.stream(input, &Scope { outer, ..self.scope.clone() }).unwrap()
    }

    pub async fn collect(&self, batches: Batches, shape: &Shape) -> Result<Vec<Row>> {
        let rows = batches.map_ok(|batch| shape.rows(&batch)).try_concat().await;
        self.assert_all_is_released().await;
        rows
    }

    pub fn scratch_files(&self) -> usize {
        let folders = self.runtime.disk_manager.temp_dir_paths();
        folders.iter().map(|folder| std::fs::read_dir(folder).unwrap().count()).sum()
    }

    pub async fn assert_all_is_released(&self) {
        // Tasks that have been told to stop still have to be dropped by the runtime.
        while tokio::runtime::Handle::current().metrics().num_alive_tasks() > 0 {
            tokio::task::yield_now().await;
        }
        assert_eq!((self.scratch_files(), self.runtime.memory_pool.reserved()), (0, 0));
    }
}
