//! From the algebra's expressions to the executor's.

use std::sync::Arc;

use futures::future::{BoxFuture, try_join_all};
use futures::{FutureExt, TryStreamExt};
use quiver_exec::{self as exec, Source, Sources, Tabulated};
use quiver_model::{Column, Error, Kind, Result};

use super::Lowerer;
use super::layout::Layout;
use crate::algebra::{Expr, Op, TableId, Tabulation, Var};
use crate::bind::Goal;

impl Lowerer<'_> {
    pub(super) async fn exprs<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        layout: &Layout,
    ) -> Result<Vec<exec::Expr>> {
        let lowered: Vec<_> = exprs.into_iter().map(|expr| self.expr(expr, layout)).collect();
        // Together, so that the columns that a cold query needs load side by side.
        try_join_all(lowered).await
    }

    pub(super) async fn optional(&self, expr: Option<&Expr>, layout: &Layout) -> Result<Option<exec::Expr>> {
        Ok(self.exprs(expr, layout).await?.pop())
    }

    /// The one value of an expression that reads no data. `None` if it does, or fails.
    pub async fn fixed_value(&self, expr: &Expr) -> Option<Column> {
        if expr.any(&|part| matches!(part.op, Op::Var(_) | Op::Constant(_) | Op::Fetch(_))) {
            return None;
        }
        self.expr(expr, &Layout::default()).await.ok()?.as_constant().cloned()
    }

    pub(super) fn expr<'s>(&'s self, expr: &'s Expr, layout: &'s Layout) -> BoxFuture<'s, Result<exec::Expr>> {
        async move {
            let ty = expr.ty.clone();
            let constant = |value: Column| exec::Expr::constant(value, expr.ty.clone());
            if let Some(presence) = self.presence(expr, layout).await? {
                return Ok(presence);
            }
            let mut operands = self.exprs(expr.operands.iter(), layout).await?;
            let mut last = || operands.pop().ok_or_else(|| Error::internal("an expression lacks an operand"));
            Ok(match &expr.op {
                Op::Var(id) => layout.read(*id)?,
                Op::Literal(value) => constant(Column::from_values(&ty.kind, [value.as_ref()])?),
                Op::Parameter(parameter) => match &self.run.given_rows {
                    Some(rows) if *parameter == Goal::GIVEN_ROWS => constant(rows.clone()),
                    _ => constant(Column::from_values(&ty.kind, [self.run.session.parameter(parameter)?])?),
                },
                Op::Constant(index) => constant(self.constant(*index).await?),
                Op::Call(function, place) => exec::Expr::call(function, operands, &self.run.functions, *place)?,
                Op::Field(name) => last()?.field(name),
                Op::Object => exec::Expr::object(operands, ty),
                Op::Collection => exec::Expr::collection(operands, ty),
                Op::Case => exec::Expr::case(operands, ty),
                Op::Cast => last()?.cast(&ty),
                Op::Fetch(path) | Op::Listed(path) => {
                    let mut tables = Vec::new();
                    referenced_tables(&expr.operands[0].ty.kind, &mut tables);
                    let sources = tables
                        .into_iter()
                        .map(|table| async move { Ok::<_, Error>((table, self.source(table, path).await?)) });
                    let references = last()?;
                    references.fetch(Sources(try_join_all(sources).await?), ty)
                }
                Op::Alike(path) => {
                    let table = expr.operands[0].as_var().map_or(0, |row| row.tables()[0]);
                    let stored = self.program.symbols.table(table).stored_path(path);
                    let stored = stored.ok_or_else(|| Error::internal("a field of strings is not stored"))?;
                    let references = last()?;
                    references.first_alike(self.snapshot(table).await?.alike(&stored).await?)
                }
                Op::Degree(moves) => exec::Expr::degree(operands, self.moves(moves, false).await?),
                Op::Recall { tabulation, column } => {
                    let table = self.program.symbols.tabulations[*tabulation].var.tables()[0];
                    let references = last()?;
                    references.fetch(
                        Sources(vec![(table, Source::Tabulated(self.tabulated(*tabulation).await?, *column))]),
                        ty,
                    )
                }
                Op::Differ => last()?.differ(last()?),
                Op::IsIn(tables) => last()?.is_in(tables.clone()),
                Op::RowNumber => last()?.row_number(),
                Op::Append => {
                    let item = last()?;
                    last()?.append(item, ty)
                }
                Op::Reverse => last()?.reverse(),
                Op::EdgeCost => last()?.edge_cost(ty),
            }
            .cast(&expr.ty))
        }
        .boxed()
    }

    /// A test of whether a field is known, which reads none of its values.
    async fn presence(&self, test: &Expr, layout: &Layout) -> Result<Option<exec::Expr>> {
        let (Op::Call(function, place), [field]) = (&test.op, &*test.operands) else { return Ok(None) };
        let Some((row, table, path)) =
            field.as_column().filter(|_| matches!(function.name(), "is_null" | "is_missing" | "is_unknown"))
        else {
            return Ok(None);
        };
        let Source::Column(column) = self.source(table, path).await? else { return Ok(None) };
        let source = Sources(vec![(table, Source::Column(Arc::new(column.presence())))]);
        let flags = layout.read(row.id)?.fetch(source, field.ty.with_kind(Kind::Boolean));
        Ok(Some(exec::Expr::call(function, vec![flags], &self.run.functions, *place)?.cast(&test.ty)))
    }

    async fn tabulated(&self, index: usize) -> Result<Arc<Tabulated>> {
        let Tabulation { var, steps, results } = &self.program.symbols.tabulations[index];
        let tabulate = || async {
            let values: Vec<Expr> = [var].into_iter().chain(results).map(Var::expr).collect();
            let types: Vec<_> = results.iter().map(|result| result.ty.clone()).collect();
            let rows = self.snapshot(var.tables()[0]).await?.len() as usize;
            self.steps_giving(steps, Layout::default(), &values).await?.tabulate(rows, &types, &self.scope()).await
        };
        self.tabulations[index].get_or_try_init(tabulate).await.cloned()
    }

    async fn constant(&self, index: usize) -> Result<Column> {
        let evaluate = || async {
            if let Some(given) = self.run.member.as_ref().and_then(|member| member.constants[index].clone()) {
                return Ok(given);
            }
            let relation = &self.program.constants[index];
            let rows: Vec<Column> = self.stream(relation).await?.try_collect().await?;
            Column::concat(&relation.value.ty.kind, &rows)
        };
        self.constants[index].get_or_try_init(evaluate).await.cloned()
    }
}

fn referenced_tables(kind: &Kind, tables: &mut Vec<TableId>) {
    match kind {
        Kind::Reference(own) => tables.extend(own.iter()),
        Kind::Array(item) | Kind::Multiset(item) => referenced_tables(&item.kind, tables),
        Kind::Object(fields) => fields.iter().for_each(|field| referenced_tables(&field.ty.kind, tables)),
        _ => {}
    }
}
