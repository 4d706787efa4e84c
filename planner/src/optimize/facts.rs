//! What the optimizer knows about the data.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;
use quiver_storage::Path;
use quiver_syntax::ast;
use serde::{Deserialize, Serialize};

use crate::algebra::{Expr, TableId, Var};
use crate::cluster::TeamFacts;

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Question {
    Rows(TableId),
    DistinctValues(TableId, Path),
    /// The share of a sample of the variable's rows that pass a test.
    Selectivity(Var, Expr),
    ParameterLength(ast::Parameter),
    /// How many rows share a row's value in a column, itself included. With skew that is far above the mean.
    Crowding(TableId, Path),
    /// The questions from here on have exact answers, 1 or 0, on which a plan's correctness may rest.
    HasUniqueKeys(TableId),
    IsAcyclic(TableId),
    /// Whether the edges have no cycle, and all vertices at most one edge in, or all at most one out.
    IsForest(TableId),
    HasNoParallelEdges {
        edges: TableId,
        backward: bool,
    },
    /// Whether every row of the variable's tables passes a test.
    AllPass(Var, Expr),
}

impl Question {
    fn is_exact(&self) -> bool {
        !matches!(
            self,
            Self::Rows(_)
                | Self::DistinctValues(..)
                | Self::Selectivity(..)
                | Self::ParameterLength(_)
                | Self::Crowding(..)
        )
    }
}

pub struct Facts {
    /// `None` where the question could not be answered.
    answers: HashMap<Question, Option<f64>>,
    open: Mutex<HashSet<Question>>,
    pub team: TeamFacts,
}

impl Facts {
    pub fn new(team: TeamFacts) -> Self {
        Self { answers: HashMap::new(), open: Mutex::default(), team }
    }

    pub(super) fn ask(&self, question: Question) -> Option<f64> {
        let answer = self.answers.get(&question).copied();
        if answer.is_none() {
            self.open.lock().insert(question);
        }
        answer.flatten()
    }

    /// `false` until it is known to be true.
    pub(super) fn holds(&self, question: Question) -> bool {
        self.ask(question) == Some(1.0)
    }

    pub fn take_open(&mut self) -> HashSet<Question> {
        std::mem::take(self.open.get_mut())
    }

    pub fn answer(&mut self, question: Question, answer: Option<f64>) {
        self.answers.insert(question, answer);
    }

    /// The exact facts that were found true. A plan made with them is right only while they hold.
    pub fn assumptions(self) -> Vec<Question> {
        let held = self.answers.into_iter().filter(|(question, answer)| question.is_exact() && *answer == Some(1.0));
        held.map(|(question, _)| question).collect()
    }
}
