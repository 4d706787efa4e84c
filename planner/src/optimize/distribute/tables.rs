//! What the plan itself decides about tables on a cluster: how temporary ones are kept, and by which fields.

use std::collections::BTreeMap;

use itertools::Itertools;
use quiver_storage::{Fingerprint, Path};

use super::super::Optimizer;
use crate::algebra::{Fragment, Program, Relation, Route, Step, Symbols, TableSource, Var};

impl Optimizer<'_> {
    pub(in super::super) fn is_shared(&self, var: &Var) -> bool {
        var.tables().iter().any(|table| self.symbols.table(*table).shared_by.is_some())
    }

    pub(super) fn place_temporaries(&mut self) {
        for table in 0..self.symbols.tables.len() {
            if matches!(self.symbols.tables[table].source, TableSource::Temporary(_)) {
                let is_copied = self.facts.team.copies_for_loops(self.table_rows(table as u32));
                self.symbols.tables[table].shared_by = (!is_copied).then(Vec::new);
            }
        }
    }
}

impl Program {
    /// The last thing that is done to a plan for a cluster.
    pub(in super::super) fn settle_tables(&mut self) {
        // A key should go to its owner alone where it is sought again and again, or the table is built for that.
        let is_built = |var: &Var| self.symbols.table(var.tables()[0]).source.as_temporary().is_some();
        let in_built =
            self.all_steps().into_iter().filter(|it| matches!(it, Step::Lookup { var, .. } if is_built(var)));
        let mut sought = BTreeMap::new();
        for step in in_built.chain(self.steps_in_loops()) {
            if let Step::Lookup { var, keys } = step
                && keys.iter().any(|(_, key)| !key.vars().is_empty())
            {
                let table = self.symbols.table(var.tables()[0]);
                let stored = keys.iter().map(|(path, _)| table.stored_path(path)).collect::<Option<Vec<_>>>();
                sought.entry(Fingerprint::of(&table.source)).or_insert(stored);
            }
        }
        let is_distributed = self.is_distributed();
        for id in 0..self.symbols.tables.len() {
            // A graph's tables stay as all its indexes need them.
            if let (false, Some(_)) = (self.symbols.is_of_graph(id as u32), &self.symbols.tables[id].shared_by)
                && let Some(Some(fields)) = sought.get(&Fingerprint::of(&self.symbols.tables[id].source))
            {
                self.symbols.tables[id].shared_by = Some(fields.clone());
            }
            let table = &self.symbols.tables[id];
            match &table.source {
                TableSource::Temporary(rows) if is_distributed => {
                    let rows = kept(&self.symbols, rows.clone(), table.shared_by.as_deref().unwrap_or_default());
                    self.symbols.tables[id].source = TableSource::Temporary(rows);
                }
                TableSource::Temporary(_) => self.symbols.tables[id].shared_by = None,
                _ => {}
            }
        }
    }
}

/// A relation whose items stay on the workers, each with the owner of its `key`.
pub fn kept(symbols: &Symbols, relation: Relation, key: &[Path]) -> Relation {
    let (mut steps, is_everywhere) = match <[Step; 1]>::try_from(relation.steps) {
        Ok([Step::Receive(fragment)]) if matches!(fragment.route, Route::Gather) => (fragment.steps, true),
        Ok(steps) => (steps.into(), false),
        Err(steps) => (steps, false),
    };
    let item = Var { id: Var::UNNAMED, ty: relation.value.ty.clone() };
    steps.push(Step::Let { var: item.clone(), value: relation.value });
    if !is_everywhere || !key.is_empty() {
        let keys = key.iter().map(|path| symbols.path(item.expr(), path)).collect_vec();
        let route = if keys.is_empty() { Route::InTurn } else { Route::By(keys) };
        steps = Fragment { steps, is_everywhere, vars: vec![item.clone()], route }.into_steps();
    }
    let steps = Fragment { steps, is_everywhere: true, vars: vec![item.clone()], route: Route::Keep }.into_steps();
    Relation { steps, value: item.expr() }
}
