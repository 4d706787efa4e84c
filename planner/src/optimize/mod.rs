//! Rewrites a bound program into one that runs fast and gives the same answer.
//!
//! The optimizer does no I/O. It notes the [`Facts`] about the data that it lacks, and is run again once they are known.

mod access;
mod aim_recursion;
mod close_cycles;
mod distribute;
mod drop_distinct;
mod estimate;
mod factorize;
mod facts;
mod flatten;
mod group_keys;
mod join_order;
mod large_groups;
mod late_fetch;
mod list_columns;
mod prune;
mod push_aggregates;
mod push_filters;
mod region;
mod reverse_recursion;
mod rule;
mod searches;
mod separate_optionals;
mod simplify_tests;
mod skip_rows;
mod spread;
mod tabulate;
mod unroll;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

pub use distribute::kept;
pub use facts::{Facts, Question};
use quiver_model::Result;
pub use rule::Rule;
pub use skip_rows::note_field_tests;

use crate::algebra::{Program, Relation, Step, Symbols, TableSource, VarId, Vars, visible_vars};

pub struct Optimized {
    pub program: Arc<Program>,
    pub fired: BTreeSet<Rule>,
    /// The estimated work, in rows touched.
    pub cost: f64,
}

struct Optimizer<'a> {
    symbols: Symbols,
    facts: &'a Facts,
    rules_off: &'a BTreeSet<Rule>,
    fired: RefCell<BTreeSet<Rule>>,
    /// How many items each constant that has been optimised is thought to have, if it is a collection.
    constant_sizes: Vec<f64>,
    /// For the result of a subquery: the share of the rows for which it finds anything.
    shares_found: RefCell<HashMap<VarId, f64>>,
    /// The variable of the scan that the steps being estimated start with.
    scanned: Cell<Option<VarId>>,
    /// How many rows the subplan that is being ordered is expected to run on.
    runs: f64,
    /// Whether a plan is being made only to learn its cost.
    is_trial: bool,
}

/// If `facts` then has open questions, the result is sound but was planned on guesses.
pub fn optimize(program: &Program, facts: &Facts, rules_off: &BTreeSet<Rule>) -> Result<Optimized> {
    let Program { mut symbols, mut constants, mut root } = program.clone();
    symbols.tables.iter_mut().zip(&facts.team.shared_by).for_each(|(table, fields)| table.shared_by = fields.clone());
    let (fired, constant_sizes, shares_found, scanned) = Default::default();
    let mut optimizer = Optimizer {
        symbols,
        facts,
        rules_off,
        fired,
        constant_sizes,
        shares_found,
        scanned,
        runs: 100.0,
        is_trial: false,
    };
    if optimizer.symbols.tables.iter().any(|table| !table.tests.is_empty()) {
        optimizer.fire(Rule::SkipRows);
    }
    for constant in &mut constants {
        optimizer.relation(constant)?;
        let collected = constant.steps.iter().rposition(|step| !step.is_scalar()).unwrap_or(0);
        optimizer.constant_sizes.push(optimizer.estimate(&constant.steps[..collected]).rows);
    }
    optimizer.relation(&mut root)?;
    for index in 0..optimizer.symbols.tabulations.len() {
        let mut steps = optimizer.symbols.tabulations[index].steps.clone();
        optimizer.spread(&mut steps, 1);
        optimizer.list_columns(&mut steps, 1.0, &mut []);
        optimizer.symbols.tabulations[index].steps = steps;
    }
    let own = constants.iter().chain([&root]).map(|relation| optimizer.estimate(&relation.steps).work);
    let cost = own.sum::<f64>() + optimizer.built_work(0, 0);
    let Optimizer { symbols, fired, .. } = optimizer;
    let mut program = Program { symbols, constants, root };
    if facts.team.members > 1 {
        program.settle_tables();
    }
    Ok(Optimized { program: Arc::new(program), fired: fired.into_inner(), cost })
}

impl Optimizer<'_> {
    fn relation(&mut self, relation: &mut Relation) -> Result<()> {
        flatten::flatten(&mut relation.steps);
        self.push_filters(&mut relation.steps);
        self.spell_out_quantifiers(&mut relation.steps)?;
        self.simplify_tests(&mut relation.steps);
        self.prune(relation);
        self.group_keys(&mut relation.steps)?;
        self.prune(relation);
        self.choose_searches(relation)?;
        self.aim_recursions(&mut relation.steps)?;
        self.expect_crowds(&mut relation.steps, &Vars::new());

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
        self.drop_distinct(&mut relation.steps);
        self.close_cycles(&mut relation.steps, &[])?;
        self.unroll_paths(&mut relation.steps)?;
        self.prune(relation);
        self.push_aggregates(&mut relation.steps)?;
        self.drop_distinct(&mut relation.steps);
        self.number_string_keys(&mut relation.steps, 1.0);
        self.split_groups(&mut relation.steps);
        self.prune(relation);
        self.fetch_late(&mut relation.steps);
        self.tabulate(&mut relation.steps, 1.0, &relation.value.vars());
        self.distribute(relation);
        self.spread(&mut relation.steps, 1);
        self.list_columns(&mut relation.steps, 1.0, &mut [&mut relation.value]);
        Ok(())
    }

    /// What the steps would cost once planned. It leaves no trace.
    fn trial_cost(&mut self, steps: Vec<Step>, start: region::Start) -> Result<f64> {
        /// How many rows a subplan is taken to run on.
        const OUTER_ROWS: f64 = 1000.0;
        let (tables, tabulations, names) =
            (self.symbols.tables.len(), self.symbols.tabulations.len(), self.symbols.names.len());
        let (fired, read) = (self.fired.borrow().clone(), visible_vars(&steps).iter().map(|var| var.id).collect());
        let runs = if start == region::Start::Subplan { OUTER_ROWS } else { 1.0 };
        self.is_trial = true;
        let mut steps = self.order(steps, start, &read)?;
        self.close_cycles(&mut steps, &[])?;
        self.tabulate(&mut steps, runs, &read);
        let cost = runs * self.estimate(&steps).work + self.built_work(tables, tabulations);
        self.symbols.tables.truncate(tables);
        self.symbols.tabulations.truncate(tabulations);
        self.symbols.names.truncate(names);
        self.shares_found.borrow_mut().retain(|var, _| (*var as usize) < names);
        (self.is_trial, self.fired) = (false, RefCell::new(fired));
        Ok(cost)
    }

    /// The work of the temporary tables and the tabulations, from these on.
    fn built_work(&self, first_table: usize, first_tabulation: usize) -> f64 {
        let tables = self.symbols.tables[first_table..].iter().filter_map(|table| match &table.source {
            TableSource::Temporary(rows) => Some(&rows.steps),
            _ => None,
        });
        let tabulations = self.symbols.tabulations[first_tabulation..].iter().map(|tabulation| &tabulation.steps);
        tables.chain(tabulations).map(|steps| self.estimate(steps)).map(|built| built.work + 2.0 * built.rows).sum()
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
