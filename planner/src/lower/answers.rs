//! Answers the optimizer's questions about the data. What needs evaluating runs as a small query.

use async_trait::async_trait;
use futures::TryStreamExt;
use futures::future::try_join_all;
use itertools::Itertools;
use quiver_exec::reference;
use quiver_model::{Kind, Result, Type, Value};
use quiver_storage::Fingerprint;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::Lowerer;
use crate::algebra::{Aggregate, Expr, Relation, Step, TableId, Var};
use crate::optimize::Question;
use crate::plan::Data;

const SAMPLE_ROWS: u64 = 1000;

#[async_trait]
impl Data for Lowerer<'_> {
    async fn answers(&self, questions: &[Question]) -> Result<Vec<Option<f64>>> {
        try_join_all(questions.iter().map(|question| self.answer(question)).collect_vec()).await
    }

    async fn identify_tables(&self) -> Result<Fingerprint> {
        let snapshots = self.snapshots(&(0..self.tables.len() as TableId).collect_vec()).await?;
        Ok(Fingerprint::of(&snapshots.iter().map(|(_, snapshot)| snapshot.id()).collect_vec()))
    }
}

impl Lowerer<'_> {
    async fn answer(&self, question: &Question) -> Result<Option<f64>> {
        let truth = |holds: bool| Some(f64::from(u8::from(holds)));
        let table_of = |table: &u32| self.program.symbols.table(*table);
        Ok(match question {
            Question::Rows(table) => Some(self.snapshot(*table).await?.live_count().into()),
            Question::DistinctValues(table, path) => match table_of(table).stored_path(path) {
                Some(stored) => Some(self.snapshot(*table).await?.distinct_count(&stored).await? as f64),
                None => None,
            },
            Question::ParameterLength(parameter) => {
                self.run.session.parameter(parameter).ok().and_then(Value::as_items).map(|items| items.len() as f64)
            }
            Question::HasUniqueKeys(table) => truth(self.has_unique_keys(*table).await?),
            // No worker sees all of such a graph.
            Question::IsAcyclic(edges) | Question::IsForest(edges) | Question::HasNoParallelEdges { edges, .. }
                if self.snapshot(*edges).await?.is_shared() =>
            {
                truth(false)
            }
            Question::IsAcyclic(edges) => {
                truth(self.adjacency(*edges, false).await?.is_none_or(|edges| edges.is_acyclic()))
            }
            Question::IsForest(edges) => truth(
                self.adjacency(*edges, false)
                    .await?
                    .is_none_or(|edges| (edges.max_degree() <= 1 || !edges.shares_targets()) && edges.is_acyclic()),
            ),
            Question::HasNoParallelEdges { edges, backward } => {
                truth(self.adjacency(*edges, *backward).await?.is_none_or(|edges| !edges.has_parallel_edges()))
            }
            Question::Crowding(table, path) => self.crowding(*table, path).await?,
            Question::Selectivity(var, test) => self.selectivity(var, test).await?,
            Question::AllPass(var, test) => {
                let fails = self.program.symbols.call("not", [self.program.symbols.is_true(test.clone())])?;
                truth(self.count(Step::Scan(var.clone()), fails).await == Some(0.0))
            }
        })
    }

    async fn selectivity(&self, var: &Var, test: &Expr) -> Result<Option<f64>> {
        let mut sample = Vec::new();
        for table in var.tables() {
            let rows = u64::from(self.snapshot(*table).await?.len());
            let size = rows.min(SAMPLE_ROWS);
            // One row from each equal stretch, at a place that follows no period of the data.
            let picks = (0..size).map(|pick| pick * rows / size + pick.wrapping_mul(0x9E37_79B9) % (rows / size));
            sample.extend(picks.map(|row| Value::BigInt(reference::new(*table, row as u32).cast_signed())));
        }
        let size = sample.len().max(1) as f64;
        let collection = Expr::typed_literal(Value::Array(sample), Type::known(Kind::array(var.ty.clone())));
        let passed = self.count(Step::Unnest { collection, item: var.clone(), position: None }, test.clone()).await;
        Ok(passed.map(|passed| passed.max(0.5) / size))
    }

    /// From how often two rows of a sample have the same value.
    async fn crowding(&self, table: TableId, path: &[String]) -> Result<Option<f64>> {
        let Some(stored) = self.program.symbols.table(table).stored_path(path) else { return Ok(None) };
        let snapshot = self.snapshot(table).await?;
        let rows = snapshot.len() as usize;
        let picks = rand::seq::index::sample(&mut StdRng::seed_from_u64(0), rows, rows.min(SAMPLE_ROWS as usize));
        let sample = snapshot.column(&stored).await?.gather(&picks.iter().map(|row| row as u32).collect())?;
        let known = sample.iter().filter(|value| !value.is_unknown()).map(|value| Fingerprint::of(&value)).counts();
        let (size, pairs) =
            (known.values().sum::<usize>(), known.values().map(|count| count * (count - 1)).sum::<usize>());
        Ok((size > 1).then(|| 1.0 + (pairs * rows) as f64 / (size * sample.len()) as f64))
    }

    /// How many of `rows` pass `test`. `None` if that fails: the query itself may never meet the row that does.
    async fn count(&self, rows: Step, test: Expr) -> Option<f64> {
        let count = Var { id: Var::UNNAMED, ty: Type::known(Kind::BigInt) };
        let aggregate =
            Step::Aggregate { keys: Vec::new(), aggregates: vec![(count.clone(), Aggregate::count_rows())] };
        let relation = Relation { steps: vec![rows, Step::Filter(test), aggregate], value: count.expr() };
        let counts = self.stream(&relation).await.ok()?.try_next().await.ok()??;
        counts.value(0).as_integer().map(|count| count as f64)
    }
}
