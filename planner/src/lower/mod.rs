//! Builds the executor's pipeline for one run of an optimised program.
//!
//! This is where snapshots, columns, indexes and the values of parameters and constants come in. Each stage carries
//! on only the variables that a later one reads.

mod answers;
mod expr;
mod layout;
mod link;
mod member;
mod recursion;
mod step;
mod tables;
mod window;

use std::collections::HashMap;
use std::sync::Arc;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use layout::Layout;
pub use member::{BackEdges, Batches, Member};
use parking_lot::Mutex;
use quiver_exec::{Metrics, Pipeline, Project, Scope, Tabulated};
use quiver_model::{Column, Result};
use quiver_storage::{Fingerprint, Table as Snapshot};
use tokio::sync::OnceCell;

use crate::Session;
use crate::algebra::{Program, Relation};

/// What is fixed for one execution of a statement.
#[derive(Clone)]
pub struct Run {
    pub session: Session,
    pub functions: Arc<quiver_functions::Context>,
    /// The rows that `RETURNING` is over, as one array.
    pub given_rows: Option<Column>,
    /// Set on a worker.
    pub member: Option<Arc<Member>>,
    /// Each dataset is read once, so that a statement sees one snapshot of it.
    snapshots: Arc<Mutex<std::collections::BTreeMap<crate::bind::Origin, Arc<Snapshot>>>>,
    /// Likewise each body, which may not be cached and may differ each time that it runs.
    bodies: Arc<Mutex<HashMap<Fingerprint, Arc<Snapshot>>>>,
}

impl Run {
    pub fn new(session: &Session) -> Self {
        let since_1970 = std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
        let functions = Arc::new(quiver_functions::Context { now: since_1970.as_nanos().cast_signed(), member: 0 });
        Self {
            session: session.clone(),
            functions,
            given_rows: None,
            member: None,
            snapshots: Arc::default(),
            bodies: Arc::default(),
        }
    }
}

/// The metrics of each step, by its address in the program.
pub type Analysis = Mutex<HashMap<usize, Arc<Metrics>>>;

pub fn address<T>(part: &T) -> usize {
    std::ptr::from_ref(part).addr()
}

pub struct Lowerer<'a> {
    run: &'a Run,
    program: &'a Program,
    analysis: Option<&'a Analysis>,
    tables: Vec<OnceCell<Arc<Snapshot>>>,
    constants: Vec<OnceCell<Column>>,
    tabulations: Vec<OnceCell<Arc<Tabulated>>>,
}

impl<'a> Lowerer<'a> {
    pub fn new(run: &'a Run, program: &'a Program, analysis: Option<&'a Analysis>) -> Self {
        let tables = program.symbols.tables.iter().map(|_| OnceCell::new()).collect();
        let tabulations = program.symbols.tabulations.iter().map(|_| OnceCell::new()).collect();
        Self {
            run,
            program,
            analysis,
            tables,
            tabulations,
            constants: program.constants.iter().map(|_| OnceCell::new()).collect(),
        }
    }

    /// The items of a relation of this program.
    pub async fn stream(&self, relation: &Relation) -> Result<BoxStream<'static, Result<Column>>> {
        let ty = relation.value.ty.clone();
        Ok(self.batches(relation).await?.map_ok(move |batch| Column::unpack(&ty, batch.column(0))).boxed())
    }

    /// The same, as one packed column.
    pub async fn batches(&self, relation: &Relation) -> Result<Batches> {
        let mut layout = Layout::default();
        let mut pipeline: Pipeline = self.steps(&relation.steps, &mut layout, &relation.value.vars()).await?;
        pipeline.push(Project { carry: Default::default(), values: vec![self.expr(&relation.value, &layout).await?] });
        pipeline.batches(&self.scope())
    }

    fn scope(&self) -> Scope {
        Scope::new(self.run.session.storage.runtime(), self.run.session.storage.memory_budget())
    }
}
