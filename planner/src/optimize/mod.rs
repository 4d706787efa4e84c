//! Rewrites a bound program into one that runs fast and gives the same answer.
//!
//! The optimizer does no I/O. It notes the [`Facts`] about the data that it lacks, and is run again once they are known.

mod access;
mod estimate;
mod facts;
mod flatten;
mod group_keys;
mod join_order;
mod late_fetch;
mod prune;
mod push_aggregates;
mod push_filters;
mod region;
mod searches;
mod spread;
mod unroll;

use std::cell::RefCell;
use std::collections::BTreeSet;

pub use facts::{Facts, Question};
use quiver_model::Result;

use crate::algebra::{Program, Relation, Symbols, TableSource};

/// A rewrite that `quiver.rules.off` can turn off.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Rule {
    PushFilters,
    FilterRecursion,
    PruneFields,
    PruneRecursion,
    GroupByNumber,
    Reach,
    Shortest,
    Cheapest,
    JoinOrder,
    IndexLookup,
    HashJoin,
    SkipRepeatChecks,
    DistinctRecursion,
    AggregateRecursion,
    SplitRecursion,
    LateFetch,
    Spread,
}

impl Rule {
    /// In the order in which they are tried.
    pub const ALL: &[Self] = &[
        Self::PushFilters,
        Self::FilterRecursion,
        Self::PruneFields,
        Self::PruneRecursion,
        Self::GroupByNumber,
        Self::Reach,
        Self::Shortest,
        Self::Cheapest,
        Self::JoinOrder,
        Self::IndexLookup,
        Self::HashJoin,
        Self::SkipRepeatChecks,
        Self::DistinctRecursion,
        Self::AggregateRecursion,
        Self::SplitRecursion,
        Self::LateFetch,
        Self::Spread,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::PushFilters => "push-filters",
            Self::FilterRecursion => "filter-recursion",
            Self::PruneFields => "prune-fields",
            Self::PruneRecursion => "prune-recursion",
            Self::GroupByNumber => "group-by-number",
            Self::Reach => "reach",
            Self::Shortest => "shortest",
            Self::Cheapest => "cheapest",
            Self::JoinOrder => "join-order",
            Self::IndexLookup => "index-lookup",
            Self::HashJoin => "hash-join",
            Self::SkipRepeatChecks => "skip-repeat-checks",
            Self::DistinctRecursion => "distinct-recursion",
            Self::AggregateRecursion => "aggregate-recursion",
            Self::SplitRecursion => "split-recursion",
            Self::LateFetch => "late-fetch",
            Self::Spread => "spread",
        }
    }
}

pub struct Optimized {
    pub program: Program,
    pub fired: BTreeSet<Rule>,
}

struct Optimizer<'a> {
    symbols: Symbols,
    facts: &'a Facts,
    rules_off: &'a BTreeSet<Rule>,
    fired: RefCell<BTreeSet<Rule>>,
    /// How many items each constant that has been optimised is thought to have, if it is a collection.
    constant_sizes: Vec<f64>,
}

/// If `facts` then has open questions, the result is sound but was planned on guesses.
pub fn optimize(program: &Program, facts: &Facts, rules_off: &BTreeSet<Rule>) -> Result<Optimized> {
    let Program { symbols, mut constants, mut root } = program.clone();
    let mut optimizer = Optimizer { symbols, facts, rules_off, fired: RefCell::default(), constant_sizes: Vec::new() };
    for constant in &mut constants {
        optimizer.relation(constant)?;
        let collected = constant.steps.iter().rposition(|step| !step.is_scalar()).unwrap_or(0);
        optimizer.constant_sizes.push(optimizer.estimate(&constant.steps[..collected]).rows);
    }
    optimizer.relation(&mut root)?;
    let Optimizer { symbols, fired, .. } = optimizer;
    Ok(Optimized { program: Program { symbols, constants, root }, fired: fired.into_inner() })
}

impl Optimizer<'_> {
    fn relation(&mut self, relation: &mut Relation) -> Result<()> {
        flatten::flatten(&mut relation.steps);
        self.push_filters(&mut relation.steps);
        self.prune(relation);
        self.group_keys(&mut relation.steps)?;
        self.choose_searches(relation)?;

        let first_build = self.symbols.tables.len();
        let steps = std::mem::take(&mut relation.steps);
        relation.steps = self.order(steps, region::Start::Query, &relation.value.vars())?;
        self.finish(relation)?;
        for table in first_build..self.symbols.tables.len() {
            if let TableSource::Temporary(rows) = &self.symbols.tables[table].source {
                let mut rows = rows.clone();
                self.finish(&mut rows)?;
                self.symbols.tables[table].source = TableSource::Temporary(rows);
            }
        }
        Ok(())
    }

    /// The rewrites that need the steps in their final order.
    fn finish(&mut self, relation: &mut Relation) -> Result<()> {
        self.unroll_paths(&mut relation.steps)?;
        self.prune(relation);
        self.push_aggregates(&mut relation.steps)?;
        self.fetch_late(&mut relation.steps);
        self.spread(&mut relation.steps);
        Ok(())
    }

    fn is_on(&self, rule: Rule) -> bool {
        !self.rules_off.contains(&rule)
    }

    /// Ask this last, once the rule is known to apply: it also notes that the rule fired.
    fn fire(&self, rule: Rule) -> bool {
        self.is_on(rule) && {
            self.fired.borrow_mut().insert(rule);
            true
        }
    }
}
