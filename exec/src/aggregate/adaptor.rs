//! Presents Quiver's accumulators to DataFusion's hash aggregation.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::{DataType, FieldRef};
use datafusion_common::{Result, internal_err};
use datafusion_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion_expr::utils::AggregateOrderSensitivity;
use datafusion_expr::{AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility};
use quiver_model::{Column, Type};

use super::{Accumulator, AggregateFunction, update_where};
use crate::error::to_datafusion;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Adaptor {
    function: AggregateFunction,
    argument: Type,
    signature: Signature,
}

impl Adaptor {
    pub fn udf(function: AggregateFunction, argument: &Type) -> Arc<AggregateUDF> {
        let signature = Signature::any(1, Volatility::Immutable);
        Arc::new(AggregateUDF::new_from_impl(Self { function, argument: argument.clone(), signature }))
    }

    fn groups(&self) -> Groups {
        Groups { accumulator: self.function.accumulator(&self.argument), adaptor: self.clone() }
    }
}

impl AggregateUDFImpl for Adaptor {
    fn name(&self) -> &str {
        "quiver_aggregate"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.function.return_type(&self.argument).data_type())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn datafusion_expr::Accumulator>> {
        internal_err!("an aggregate without keys is a Fold")
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Arc::new(self.function.accumulator(&self.argument).state_type().arrow_field(arguments.name))])
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.groups()))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

struct Groups {
    accumulator: Box<dyn Accumulator>,
    adaptor: Adaptor,
}

impl GroupsAccumulator for Groups {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        keep: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.accumulator.grow(total);
        update_where(self.accumulator.as_mut(), &self.adaptor.argument, &values[0], groups, keep).map_err(to_datafusion)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let ty = self.adaptor.function.return_type(&self.adaptor.argument);
        self.accumulator.finish(emit).and_then(|results| results.pack(&ty)).map_err(to_datafusion)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        let ty = self.accumulator.state_type();
        Ok(vec![self.accumulator.state(emit).and_then(|states| states.pack(&ty)).map_err(to_datafusion)?])
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.accumulator.grow(total);
        let states = Column::unpack(&self.accumulator.state_type(), &states[0]);
        self.accumulator.merge(&states, groups).map_err(to_datafusion)
    }

    fn convert_to_state(&self, values: &[ArrayRef], keep: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let (mut alone, rows) = (self.adaptor.groups(), values[0].len());
        alone.update_batch(values, &(0..rows).collect::<Vec<_>>(), keep, rows)?;
        alone.state(EmitTo::All)
    }

    fn size(&self) -> usize {
        self.accumulator.bytes()
    }
}
