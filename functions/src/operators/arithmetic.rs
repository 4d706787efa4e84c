//! Arithmetic on numbers, dates and times.
//!
//! [`Operator::apply`] says what each operator means. The loops over typed numbers ignore nulls and only note that
//! something overflowed; the batch then goes through `apply`, which finds out whether a real row did.

use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array, Float32Array, Float64Array, Int64Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::cast;
use quiver_model::temporal::{NANOS_PER_DAY, NANOS_PER_MILLI, join_datetime, split_datetime};
use quiver_model::{Column, Decimal, Error, Kind, Number, Result, Type, Value};

use super::exact;
use crate::adapt::{Batch, Body, counts, doubles, is_datetime, nulled, spread, typed, values};
use crate::calendar::{duration, duration_parts, out_of_range, shift};
use crate::registry::Registry;

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Quotient,
    Remainder,
    Power,
}
use Operator::{Add, Divide, Multiply, Power, Quotient, Remainder, Subtract};

pub fn register(registry: &mut Registry) {
    for operator in [Add, Subtract, Multiply, Divide, Quotient, Remainder, Power] {
        registry.add_internal(&format!("{}(x, y)", operator.symbol()), operator.body());
    }
    let negation = values(same_number, |row| negate(&row[0]))
        .overload(|types| types[0].kind == Kind::Double, typed!(|x: f64| -> f64 { -x }))
        .overload(
            |types| types[0].kind == Kind::BigInt,
            typed!(|x: i64| -> Result<i64> { x.checked_neg().ok_or_else(|| overflow(format_args!("-({x})"))) }),
        );
    registry.add_internal("neg(x)", negation);
    registry.add_internal("plus(x)", values(same_number, |row| row[0].as_number().map(|_| row[0].clone())));
    registry.add_internal("range_offset(x)", Body::columns(|types| types[0].clone(), range_offset));
}

/// The offset of a window's `RANGE` as it is, unless it would reach in the wrong direction.
fn range_offset(batch: &Batch) -> Result<Column> {
    let is_negative = |offset: &Value| {
        offset.as_number().is_some_and(|number| number.to_f64() < 0.0)
            || duration_parts(offset).is_some_and(|(months, millis)| months < 0 || millis < 0)
    };
    match batch.arguments[0].iter().find(is_negative) {
        Some(offset) => Err(Error::invalid(format!("the offset of a RANGE must not be negative, and {offset} is"))),
        None => Ok(batch.arguments[0].clone()),
    }
}

/// The typing of a function that keeps the type of a number, and gives NULL for anything else.
pub fn same_number(types: &[Type]) -> Type {
    match &types[0].kind {
        kind if kind.is_number() => Type::known(kind.clone()),
        Kind::Any => Type::known(Kind::Any).or_null(),
        _ => Type::NULL,
    }
}

pub fn negate(value: &Value) -> Option<Result<Value>> {
    Some(match *value {
        Value::Float(float) => Ok(Value::Float(-float)),
        Value::Double(double) => Ok(Value::Double(-double)),
        Value::Decimal(decimal) => exact::decimal(decimal.units.checked_neg(), decimal.scale).map(Value::Decimal),
        _ => {
            let negated = value.as_integer()?.checked_neg().and_then(|negated| integer(&Type::of(value).kind, negated));
            negated.ok_or_else(|| overflow(format_args!("-({value})")))
        }
    })
}

pub fn overflow(expression: impl std::fmt::Display) -> Error {
    Error::invalid(format!("integer overflow in {expression}"))
}

/// `number` as an integer of `kind`, if it fits.
fn integer(kind: &Kind, number: i64) -> Option<Value> {
    match kind {
        Kind::TinyInt => number.try_into().ok().map(Value::TinyInt),
        Kind::SmallInt => number.try_into().ok().map(Value::SmallInt),
        Kind::Integer => number.try_into().ok().map(Value::Integer),
        _ => Some(Value::BigInt(number)),
    }
}

impl Operator {
    pub fn body(self) -> Body {
        let run = move |batch: &Batch| match self.on_numbers(batch)? {
            Some(result) => Ok(result),
            None => batch.map_known(&|row| self.apply(&row[0], &row[1])),
        };
        Body::columns(move |types| self.result_type(&types[0].kind, &types[1].kind), run).strict()
    }

    fn symbol(self) -> &'static str {
        match self {
            Add => "+",
            Subtract => "-",
            Multiply => "*",
            Divide => "/",
            Quotient => "div",
            Remainder => "%",
            Power => "^",
        }
    }

    fn divides(self) -> bool {
        matches!(self, Divide | Quotient | Remainder)
    }

    fn result_type(self, left: &Kind, right: &Kind) -> Type {
        let is_moment = |kind: &Kind| matches!(kind, Kind::Date | Kind::Time) || is_datetime(kind);
        let is_duration =
            |kind: &Kind| matches!(kind, Kind::Duration | Kind::YearMonthDuration | Kind::DayTimeDuration);
        if let Some(kind) = self.number_kind(left, right) {
            return Type { kind, nullable: self.divides(), missable: false };
        }
        match (left, right) {
            (Kind::Any, Kind::Double) | (Kind::Double, Kind::Any) => Type::known(Kind::Double).or_null(),
            (Kind::Any, _) | (_, Kind::Any) => Type::known(Kind::Any).or_null(),
            _ if matches!(self, Add | Subtract) && is_moment(left) && is_duration(right) => Type::known(left.clone()),
            _ if self == Add && is_duration(left) && is_moment(right) => Type::known(right.clone()),
            _ if self == Subtract && is_moment(left) && (left == right || is_datetime(left) && is_datetime(right)) => {
                Type::known(Kind::Duration)
            }
            _ => Type::NULL,
        }
    }

    /// The kind of the result, if both operands are numbers.
    fn number_kind(self, left: &Kind, right: &Kind) -> Option<Kind> {
        if !left.is_number() || !right.is_number() {
            return None;
        }
        let is_narrow = |kind: &Kind| kind.is_integer() || *kind == Kind::Float;
        Some(match (exact::scale_of(left).zip(exact::scale_of(right)), self) {
            (None, _) if is_narrow(left) && is_narrow(right) => Kind::Float,
            (None, _) | (_, Divide) => Kind::Double,
            _ if left.is_integer() && right.is_integer() && self == Power => Kind::BigInt,
            _ if left.is_integer() && right.is_integer() => left.union(right),
            (Some((left, right)), Add | Subtract | Remainder) => Kind::Decimal(left.max(right)),
            (Some((left, right)), Multiply) if left + right <= Decimal::MAX_DIGITS => Kind::Decimal(left + right),
            (_, Quotient) => Kind::Decimal(0),
            (_, Multiply | Power) => Kind::Double,
        })
    }

    fn apply(self, left: &Value, right: &Value) -> Result<Value> {
        let (Some(x), Some(y)) = (left.as_number(), right.as_number()) else {
            return self.on_moments(left, right);
        };
        if self.divides() && y.to_f64() == 0.0 {
            return Ok(Value::Null);
        }
        let kind = self.number_kind(&Type::of(left).kind, &Type::of(right).kind).unwrap_or(Kind::Double);
        match (&kind, x, y, exact::of_number(x).zip(exact::of_number(y))) {
            (Kind::Float, ..) => Ok(Value::Float(self.on_doubles(x.to_f64(), y.to_f64()) as f32)),
            (Kind::Decimal(_), _, _, Some((x, y))) => self.on_decimals(x, y).map(Value::Decimal),
            (_, Number::Integer(x), Number::Integer(y), _) if kind.is_integer() => {
                if self == Power && y < 0 && x.unsigned_abs() != 1 {
                    return Err(Error::invalid(format!("{x} ^ {y} is not an integer; make the base a double")));
                }
                let result = self.on_integers(x, y).and_then(|result| integer(&kind, result));
                result.ok_or_else(|| overflow(format_args!("{x} {} {y}", self.symbol())))
            }
            _ => Ok(Value::Double(self.on_doubles(x.to_f64(), y.to_f64()))),
        }
    }

    /// `None` on overflow. Division by zero gives any number.
    #[inline]
    fn on_integers(self, x: i64, y: i64) -> Option<i64> {
        match self {
            Add => x.checked_add(y),
            Subtract => x.checked_sub(y),
            Multiply => x.checked_mul(y),
            Divide | Quotient | Remainder if y == 0 => Some(0),
            Divide | Quotient => x.checked_div(y),
            Remainder => Some(x.wrapping_rem(y)),
            Power if x.unsigned_abs() == 1 => Some(if y % 2 == 0 { 1 } else { x }),
            Power if x == 0 && y > 0 => Some(0),
            Power => x.checked_pow(y.try_into().ok()?),
        }
    }

    #[inline]
    fn on_doubles(self, x: f64, y: f64) -> f64 {
        match self {
            Add => x + y,
            Subtract => x - y,
            Multiply => x * y,
            Divide | Quotient => x / y,
            Remainder => x % y,
            Power => x.powf(y),
        }
    }

    fn on_decimals(self, x: Decimal, y: Decimal) -> Result<Decimal> {
        if self == Multiply {
            return exact::decimal(exact::product(x.units, y.units), x.scale + y.scale);
        }
        let (x, y, scale) = exact::align(x, y)?;
        match self {
            Add => exact::decimal(x.checked_add(y), scale),
            Subtract => exact::decimal(x.checked_sub(y), scale),
            Remainder => exact::decimal(x.checked_rem(y), scale),
            _ => exact::decimal(x.checked_div(y), 0),
        }
    }

    fn on_moments(self, left: &Value, right: &Value) -> Result<Value> {
        let between = |nanos: i128| {
            let millis = (nanos / i128::from(NANOS_PER_MILLI)).try_into().map_err(|_| out_of_range())?;
            duration(0, millis).ok_or_else(out_of_range)
        };
        match (self, left, right, duration_parts(left), duration_parts(right)) {
            (Add, moment, _, None, Some((months, millis))) | (Add, _, moment, Some((months, millis)), None) => {
                moved(moment, months.into(), millis.into())
            }
            (Subtract, moment, _, None, Some((months, millis))) => {
                moved(moment, -i64::from(months), -i128::from(millis))
            }
            (Subtract, Value::Date(x), Value::Date(y), ..) => between(join_datetime(i64::from(*x) - i64::from(*y), 0)),
            (Subtract, Value::Time(x), Value::Time(y), ..) => between(i128::from(*x) - i128::from(*y)),
            (Subtract, Value::DateTime(x), Value::DateTime(y), ..) => between(x.saturating_sub(*y)),
            _ => Ok(Value::Null),
        }
    }

    /// The whole batch at once, if both arguments are typed numbers and nothing overflows.
    fn on_numbers(self, batch: &Batch) -> Result<Option<Column>> {
        let (left, right) = (&batch.arguments[0], &batch.arguments[1]);
        if !left.kind().is_number() || !right.kind().is_number() {
            return Ok(None);
        }
        let array = match batch.kind {
            Kind::Decimal(scale) => self.decimal_loop(left, right, *scale),
            Kind::Float | Kind::Double => {
                Some(self.double_loop(&doubles(left)?.values, &doubles(right)?.values, batch.kind))
            }
            kind => self.integer_loop(&counts(left)?, &counts(right)?, kind),
        };
        let Some(result) = array.map(|array| Column::new(batch.kind.clone(), array)) else { return Ok(None) };
        if !self.divides() {
            return Ok(Some(result));
        }
        let divisors = doubles(right)?.values;
        let zeros = BooleanBuffer::collect_bool(divisors.len(), |row| divisors[row] == 0.0);
        Ok(Some(if zeros.count_set_bits() == 0 { result } else { nulled(result, &spread(&zeros, batch.rows)) }))
    }

    fn integer_loop(self, left: &[i64], right: &[i64], kind: &Kind) -> Option<ArrayRef> {
        // The common operators get a loop each, with no choice inside it.
        let results = match self {
            Add => zip_checked(left, right, |x, y| Add.on_integers(x, y)),
            Subtract => zip_checked(left, right, |x, y| Subtract.on_integers(x, y)),
            Multiply => zip_checked(left, right, |x, y| Multiply.on_integers(x, y)),
            Remainder => zip_checked(left, right, |x, y| Remainder.on_integers(x, y)),
            _ => zip_checked(left, right, |x, y| self.on_integers(x, y)),
        };
        // Narrowing makes null what does not fit.
        cast(&Int64Array::from(results?), &kind.data_type()).ok().filter(|narrowed| narrowed.null_count() == 0)
    }

    fn double_loop(self, left: &[f64], right: &[f64], kind: &Kind) -> ArrayRef {
        let results = match self {
            Add => zip(left, right, |x, y| x + y),
            Subtract => zip(left, right, |x, y| x - y),
            Multiply => zip(left, right, |x, y| x * y),
            Divide | Quotient => zip(left, right, |x, y| x / y),
            _ => zip(left, right, |x, y| self.on_doubles(x, y)),
        };
        match kind {
            Kind::Float => Arc::new(Float32Array::from_iter_values(results.into_iter().map(|result| result as f32))),
            _ => Arc::new(Float64Array::from(results)),
        }
    }

    fn decimal_loop(self, left: &Column, right: &Column, scale: u8) -> Option<ArrayRef> {
        let aligned = |column: &Column| exact::units(column, scale - exact::scale_of(column.kind())?);
        let fitting = |units: Option<i128>| units.filter(|units| exact::fits(*units));
        let results = match self {
            Add => zip_checked(&aligned(left)?, &aligned(right)?, |x, y| fitting(x.checked_add(y))),
            Subtract => zip_checked(&aligned(left)?, &aligned(right)?, |x, y| fitting(x.checked_sub(y))),
            Multiply => {
                zip_checked(&exact::units(left, 0)?, &exact::units(right, 0)?, |x, y| fitting(exact::product(x, y)))
            }
            _ => None,
        };
        Some(Arc::new(Decimal128Array::from(results?).with_data_type(Kind::Decimal(scale).data_type())))
    }
}

fn moved(moment: &Value, months: i64, millis: i128) -> Result<Value> {
    Ok(match *moment {
        Value::Date(days) => {
            Value::Date(split_datetime(shift(join_datetime(days.into(), 0), months, millis)?).0 as i32)
        }
        Value::Time(nanos) => Value::Time(
            (i128::from(nanos) + millis * i128::from(NANOS_PER_MILLI)).rem_euclid(NANOS_PER_DAY.into()) as i64,
        ),
        Value::DateTime(nanos) => Value::DateTime(shift(nanos, months, millis)?),
        _ => Value::Null,
    })
}

/// Either side may be a constant.
fn zip<T: Copy>(left: &[T], right: &[T], mut combine: impl FnMut(T, T) -> T) -> Vec<T> {
    match (left, right) {
        (_, &[y]) => left.iter().map(|&x| combine(x, y)).collect(),
        (&[x], _) => right.iter().map(|&y| combine(x, y)).collect(),
        _ => left.iter().zip(right).map(|(&x, &y)| combine(x, y)).collect(),
    }
}

fn zip_checked<T: Copy + Default>(left: &[T], right: &[T], combine: impl Fn(T, T) -> Option<T>) -> Option<Vec<T>> {
    let mut all_fit = true;
    let results = zip(left, right, |x, y| {
        let result = combine(x, y);
        all_fit &= result.is_some();
        result.unwrap_or_default()
    });
    all_fit.then_some(results)
}
