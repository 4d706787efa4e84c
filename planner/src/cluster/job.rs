//! What a server asks of its workers.

use std::sync::Arc;

use quiver_exec::Metrics;
use quiver_model::{Column, Error, Result, Value};
use quiver_storage::Fingerprint;
use quiver_storage::shared::Placed;
use quiver_syntax::ast;
use serde::{Deserialize, Serialize};

use crate::algebra::{Program, Relation, TableId, TableSource};
use crate::optimize::Question;

/// It names every snapshot and value that it depends on, so all its workers see the same.
#[derive(Serialize, Deserialize)]
pub struct Job {
    /// Also that of the table which it leaves on the workers, if it does.
    pub id: Fingerprint,
    pub members: Arc<[String]>,
    /// The member that gives the result.
    pub lead: usize,
    /// Otherwise only the lead is told of it.
    pub needs_all: bool,
    pub(super) program: Arc<Program>,
    pub(super) goal: Goal,
    pub(super) given: Given,
    pub(super) parameters: Arc<Vec<(ast::Parameter, Value)>>,
    pub(super) given_rows: Option<Column>,
    pub(super) now: i128,
    pub(super) is_measured: bool,
}

/// The program's tables and constants. What is not given, the worker computes.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Given {
    pub tables: Vec<Option<Placed>>,
    pub constants: Vec<Option<Column>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Goal {
    /// The result has a double or NULL for each.
    Answers(Vec<Question>),
    Root,
    /// The root, as a table that outlasts the job.
    Body,
    Constant(usize),
    Temporary(TableId),
}

impl Goal {
    pub fn relation<'a>(&self, program: &'a Program) -> Result<&'a Relation> {
        match self {
            Self::Root | Self::Body => Ok(&program.root),
            Self::Constant(index) => Ok(&program.constants[*index]),
            Self::Temporary(table) if let TableSource::Temporary(rows) = &program.symbols.table(*table).source => {
                Ok(rows)
            }
            _ => Err(Error::internal("a job has no plan")),
        }
    }
}

/// What one worker did for a job.
#[derive(Serialize, Deserialize)]
pub struct Report {
    pub(super) kept_rows: u32,
    /// By the place of each step among all of the program's.
    pub(super) metrics: Vec<(usize, Arc<Metrics>)>,
}
