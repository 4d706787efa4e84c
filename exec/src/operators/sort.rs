//! `Sort`: the language's total order, on DataFusion's spilling sort.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion_physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion_physical_plan::sorts::sort::SortExec;
use datafusion_physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use quiver_model::Result;

use super::sieve;
use crate::batch::TAG;
use crate::pipeline::{Plan, column_at, gather, partitions};
use crate::{Carry, Expr, Project, Scope, Stage};

#[derive(Clone)]
pub struct SortKey {
    pub value: Expr,
    pub descending: bool,
    pub unknowns_first: bool,
}

/// Gives one partition. In a subplan the rows of each tag come together.
pub struct Sort {
    pub carry: Carry,
    pub keys: Vec<SortKey>,
    /// Only this many rows are read from the result, for each tag.
    pub rows_needed: Option<usize>,
}

/// Past this, a sort that can spill beats a heap that cannot.
const MOST_ROWS_IN_HEAP: usize = 100_000;

/// The same for partitions that are each in order already.
pub struct Merge(pub Sort);

impl Stage for Sort {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        self.plan(input, false, scope)
    }
}

impl Stage for Merge {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        self.0.plan(input, true, scope)
    }
}

impl Sort {
    fn plan(&self, mut input: Plan, is_sorted: bool, scope: &Scope) -> Result<Plan> {
        let carried = self.carry.0.len();
        let mut order: Vec<_> = scope.outer.iter().map(|_| (TAG, SortOptions::default())).collect();
        let mut values = Vec::new();
        for key in &self.keys {
            let (known, is_missing) = key.value.clone().sortable();
            order.push((carried + values.len(), SortOptions::new(key.descending, key.unknowns_first)));
            values.push(known);
            if let Some(is_missing) = is_missing {
                order.push((carried + values.len(), SortOptions::new(!key.descending, false)));
                values.push(is_missing);
            }
        }
        let has_one_tag = scope.outer.as_ref().is_none_or(|outer| outer.num_rows() == 1);
        let fetch = self.rows_needed.filter(|rows| has_one_tag && (1..=MOST_ROWS_IN_HEAP).contains(rows));
        if let Some((rows, first)) = self.rows_needed.zip(self.keys.first()) {
            input = sieve::attach(input, &[], first, rows, scope);
        }
        let mut plan = Project { carry: self.carry.clone(), values }.compactly_onto(input, scope);
        let order =
            order.into_iter().map(|(position, options)| PhysicalSortExpr::new(column_at(&plan, position), options));
        if let Some(order) = LexOrdering::new(order) {
            if !is_sorted {
                plan = Arc::new(SortExec::new(order.clone(), plan).with_preserve_partitioning(true).with_fetch(fetch));
            }
            if partitions(&plan) > 1 {
                plan = Arc::new(SortPreservingMergeExec::new(order, plan).with_fetch(fetch));
            }
        }
        Ok(Project { carry: Carry((0..carried).collect()), values: Vec::new() }.onto(gather(plan), scope))
    }
}
