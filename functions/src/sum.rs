//! The sum of numbers of mixed types, exact for as long as they all are.

use quiver_model::{Decimal, Error, Number, Result, Value};

use crate::operators::exact;

#[derive(Debug, Clone, Default)]
pub struct Sum {
    integers: Option<i128>,
    decimals: Option<Decimal>,
    floats: Option<f64>,
}

impl Sum {
    /// Skips what is not a number.
    pub fn add(&mut self, value: &Value) -> Result<()> {
        match value.as_number() {
            Some(Number::Integer(integer)) => *self.integers.get_or_insert(0) += i128::from(integer),
            Some(Number::Float(float)) => *self.floats.get_or_insert(0.0) += float,
            Some(Number::Decimal(decimal)) => {
                self.decimals = Some(self.decimals.map_or(Ok(decimal), |sum| exact::add(sum, decimal))?);
            }
            None => {}
        }
        Ok(())
    }

    /// Adds all that `other` has been given.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if let Some(integers) = other.integers {
            *self.integers.get_or_insert(0) += integers;
        }
        let mut rest = other.decimals.map(Value::Decimal).into_iter().chain(other.floats.map(Value::Double));
        rest.try_for_each(|total| self.add(&total))
    }

    /// A double if any item was a float or a double, else a decimal if any was one, else a bigint. NULL with no items.
    pub fn finish(&self) -> Result<Value> {
        Ok(match (self.integers, self.decimals, self.floats) {
            (None, None, None) => Value::Null,
            (_, _, Some(_)) => Value::Double(self.to_f64()),
            (integers, Some(decimals), None) => {
                Value::Decimal(exact::add(decimals, Decimal { units: integers.unwrap_or(0), scale: 0 })?)
            }
            (Some(integers), None, None) => {
                Value::BigInt(integers.try_into().map_err(|_| Error::invalid("integer overflow in a sum"))?)
            }
        })
    }

    /// The sum as a double, which cannot overflow.
    pub fn to_f64(&self) -> f64 {
        self.integers.unwrap_or(0) as f64 + self.decimals.map_or(0.0, Decimal::to_f64) + self.floats.unwrap_or(0.0)
    }
}
