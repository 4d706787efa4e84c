//! On a cluster a plan is cut into fragments, and rows travel from each to the one that holds it.

use serde::{Deserialize, Serialize};

use super::{Expr, SortKey, Step, Var};

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Fragment {
    pub steps: Vec<Step>,
    /// Whether every worker runs it, or only the one that leads the query.
    pub is_everywhere: bool,
    /// The columns that travel: at least one.
    pub vars: Vec<Var>,
    pub route: Route,
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub enum Route {
    /// To the lead.
    Gather,
    /// The same, keeping the order that each worker's rows are in.
    Merge(Vec<SortKey>),
    /// Rows with equal keys go to one worker.
    By(Vec<Expr>),
    InTurn,
    Broadcast,
    /// They stay where they are, as that worker's part of a new table.
    Keep,
}

impl Fragment {
    pub fn into_steps(self) -> Vec<Step> {
        vec![Step::Receive(Box::new(self))]
    }
}

/// The fragments that send their rows straight to `steps`.
pub fn inputs(steps: &[Step]) -> Vec<&Fragment> {
    let of_steps = steps.iter().flat_map(|step| match step {
        Step::Receive(fragment) => vec![&**fragment],
        _ => step.subplans().into_iter().flat_map(|steps| inputs(steps)).collect(),
    });
    of_steps.collect()
}
