//! From a window step to its stage.

use quiver_exec::{self as exec, FrameBound, WindowFrame, WindowFunction};
use quiver_model::Result;

use super::Lowerer;
use super::layout::Layout;
use crate::algebra::{Expr, Step, Vars, Window, WindowCall};

impl Lowerer<'_> {
    pub(super) async fn window(
        &self,
        window: &Window,
        later: &[Step],
        layout: &mut Layout,
        live: &Vars,
    ) -> Result<exec::Window> {
        let mut calls = Vec::new();
        for (_, call) in &window.calls {
            let WindowFrame { unit, start, end, exclusion } = &call.frame;
            let (start, end) = (self.bound(start, layout).await?, self.bound(end, layout).await?);
            let frame = WindowFrame { unit: *unit, start, end, exclusion: *exclusion };
            calls.push(exec::WindowCall {
                function: call.function,
                arguments: self.exprs(&call.arguments, layout).await?,
                frame,
            });
        }
        let (partition, order) =
            (self.exprs(&window.partition, layout).await?, self.sort_keys(&window.order, layout).await?);
        let carry = layout.carry(live);
        layout.add(window.calls.iter().map(|(var, _)| var));
        Ok(exec::Window { carry, partition, order, calls, rows_needed: self.ranks_read(window, later).await })
    }

    /// If a window only ranks its rows: the last rank that can pass the filters that come next.
    async fn ranks_read(&self, window: &Window, later: &[Step]) -> Option<usize> {
        let ranks = |call: &WindowCall| matches!(call.function, WindowFunction::RowNumber | WindowFunction::Rank);
        window.calls.iter().all(|(_, call)| ranks(call)).then_some(())?;
        let next = later.iter().take_while(|step| matches!(step, Step::Filter(_) | Step::Spread { .. }));
        for test in next.flat_map(Step::exprs).collect::<Vec<_>>() {
            let sides = ["<=", "<", "="].into_iter().find_map(|name| test.as_call(name));
            if let Some([rank, bound]) = sides
                && window.calls.iter().any(|(var, _)| var.expr() == *rank)
                && let Some(last) = self.fixed_value(bound).await.and_then(|bound| bound.value(0).as_integer())
            {
                return usize::try_from(last).ok();
            }
        }
        None
    }

    async fn bound(&self, bound: &FrameBound<Expr>, layout: &Layout) -> Result<FrameBound<exec::Expr>> {
        Ok(match bound {
            FrameBound::UnboundedPreceding => FrameBound::UnboundedPreceding,
            FrameBound::Preceding(offset) => FrameBound::Preceding(self.expr(offset, layout).await?),
            FrameBound::CurrentRow => FrameBound::CurrentRow,
            FrameBound::Following(offset) => FrameBound::Following(self.expr(offset, layout).await?),
            FrameBound::UnboundedFollowing => FrameBound::UnboundedFollowing,
        })
    }
}
