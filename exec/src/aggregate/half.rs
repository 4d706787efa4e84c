//! An aggregate in two halves, which may run in different processes.

use datafusion_expr::EmitTo;
use quiver_model::{Column, Result, Type};

use super::Accumulator;

pub(super) enum Half {
    /// From values to states.
    First(Box<dyn Accumulator>),
    /// From states to results.
    Second(Box<dyn Accumulator>),
}

impl Half {
    fn whole(&mut self) -> &mut dyn Accumulator {
        let (Self::First(whole) | Self::Second(whole)) = self;
        whole.as_mut()
    }
}

impl Accumulator for Half {
    fn grow(&mut self, groups: usize) {
        self.whole().grow(groups);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        match self {
            Self::First(whole) => whole.update(values, groups),
            Self::Second(whole) => whole.merge(values, groups),
        }
    }

    fn update_all(&mut self, values: Column, rows: usize) -> Result<()> {
        match self {
            Self::First(whole) => whole.update_all(values, rows),
            Self::Second(whole) => whole.merge(&values.broadcast(rows)?, &vec![0; rows]),
        }
    }

    fn state_type(&self) -> Type {
        let (Self::First(whole) | Self::Second(whole)) = self;
        whole.state_type()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        self.whole().state(emit)
    }

    fn merge(&mut self, states: &Column, groups: &[usize]) -> Result<()> {
        self.whole().merge(states, groups)
    }

    fn finish(&mut self, emit: EmitTo) -> Result<Column> {
        match self {
            Self::First(whole) => whole.state(emit),
            Self::Second(whole) => whole.finish(emit),
        }
    }

    fn bytes(&self) -> usize {
        let (Self::First(whole) | Self::Second(whole)) = self;
        whole.bytes()
    }
}
