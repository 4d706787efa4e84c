//! Which tables each worker has a copy of, and which are shared out among them.

use itertools::Itertools;
use quiver_storage::Path;

use super::Stored;
use crate::algebra::{Expr, Program, Step, Symbols, TableId, Var};

/// What the indexes and columns of a pattern take for each vertex or edge, generously.
const BYTES_PER_ROW: f64 = 64.0;
/// A smaller table is not worth asking another worker about.
const FEWEST_SHARED_ROWS: u32 = 50_000;

/// `quiver.loop`
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum LoopMode {
    #[default]
    Auto,
    Local,
    Partitioned,
}

/// What a plan is made for. One process is a team of one.
#[derive(Debug, Clone, PartialEq)]
pub struct TeamFacts {
    pub members: usize,
    /// Of each member.
    pub memory_budget: usize,
    pub cores: usize,
    pub loops: LoopMode,
    /// As [`Table::shared_by`](crate::algebra::Table::shared_by), for the tables of the bound program.
    pub shared_by: Vec<Option<Vec<Path>>>,
}

impl TeamFacts {
    pub fn alone(memory_budget: usize, cores: usize) -> Self {
        Self { members: 1, memory_budget, cores, loops: LoopMode::Auto, shared_by: Vec::new() }
    }

    /// Whether the user has asked for all workers, however little there is to do.
    pub fn is_eager(&self) -> bool {
        self.loops != LoopMode::Auto
    }

    /// Whether each worker gets a copy of tables with so many rows in all, for a loop or pattern to read.
    pub fn copies_for_loops(&self, rows: f64) -> bool {
        match self.loops {
            LoopMode::Auto => rows * BYTES_PER_ROW <= self.memory_budget as f64 / 2.0,
            mode => mode == LoopMode::Local,
        }
    }

    /// Tables over the same rows are placed alike, so that a worker loads those once.
    pub(super) fn place(&mut self, program: &Program, tables: &[Stored]) {
        let ids = 0..tables.len() as TableId;
        let looped = program.looped_tables().into_iter().map(|id| &tables[id as usize]);
        let looped = looped.unique_by(|table| table.placed.id).collect_vec();
        let copies_looped = self.copies_for_loops(looped.iter().map(|table| f64::from(table.rows)).sum());
        let sharing = |(id, table): (TableId, &Stored)| {
            let is_copied = match looped.iter().any(|other| other.placed.id == table.placed.id) {
                true => copies_looped,
                false => table.rows < FEWEST_SHARED_ROWS && self.loops != LoopMode::Partitioned,
            };
            let alike = ids.clone().filter(|other| tables[*other as usize].placed.id == table.placed.id);
            let fields = || program.owner_fields(id, &alike.collect_vec(), &table.key);
            (!is_copied && self.members > 1).then(fields)
        };
        self.shared_by = ids.clone().zip(tables).map(sharing).collect();
    }
}

impl Program {
    /// The tables that a pattern or the step of a recursion reads.
    pub(crate) fn looped_tables(&self) -> Vec<TableId> {
        let of_graphs = (0..self.symbols.tables.len() as TableId).filter(|id| self.symbols.is_of_graph(*id));
        let in_loops = self.steps_in_loops().into_iter().flat_map(Step::own_vars).flat_map(Var::tables);
        of_graphs.chain(in_loops.copied()).collect()
    }

    /// The fields by which the rows of a table are most often sought. The tables `alike` have the same rows.
    ///
    /// Each choice has the workers load the columns anew, so the declared key gives way only for good reason.
    fn owner_fields(&self, id: TableId, alike: &[TableId], declared_key: &[Path]) -> Vec<Path> {
        let (symbols, table) = (&self.symbols, self.symbols.table(id));
        let mut of_graph = [id].into_iter().chain(alike.iter().copied()).filter(|id| symbols.is_of_graph(*id));
        let source_key =
            || table.ends.as_ref()?[0].key.iter().map(|path| table.stored_path(path)).collect::<Option<_>>();
        let joined = || self.field_joined_in_loops(alike).filter(|it| declared_key.first().is_none_or(|key| key == it));
        (of_graph.find_map(|id| symbols.vertex_key(id)))
            // Edges that have no key are cheapest to share out in runs, and nothing looks them up.
            .or_else(|| source_key().filter(|_| !declared_key.is_empty()))
            .or_else(|| joined().map(|field| vec![field]))
            .or_else(|| symbols.vertex_key(id))
            .unwrap_or_else(|| declared_key.to_vec())
    }

    /// The one field of these tables on which recursions join them.
    fn field_joined_in_loops(&self, tables: &[TableId]) -> Option<Path> {
        let tests = self.steps_in_loops().into_iter().filter_map(|step| match step {
            Step::Filter(test) => test.as_call("=").filter(|sides| sides.iter().all(|side| !side.vars().is_empty())),
            _ => None,
        });
        let columns = tests.flatten().filter_map(Expr::as_column).filter(|(_, table, _)| tables.contains(table));
        columns.map(|(_, table, path)| self.symbols.table(table).stored_path(path)).all_equal_value().ok()?
    }
}

impl Symbols {
    /// Where the key of a table that is not one of edges is in its source.
    pub(super) fn vertex_key(&self, id: TableId) -> Option<Vec<Path>> {
        let table = Some(self.table(id)).filter(|table| table.ends.is_none() && !table.key.is_empty())?;
        table.key.iter().map(|path| table.stored_path(path)).collect()
    }
}
