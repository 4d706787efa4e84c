//! Mathematical functions.

use std::f64::consts;
use std::sync::Arc;

use parking_lot::Mutex;
use quiver_model::{Column, Kind, Number, Result, Type, Value};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::rounding;
use crate::Volatility;
use crate::adapt::{Body, Run, collect, doubles, typed, values};
use crate::operators::arithmetic::{Operator, negate, overflow, same_number};
use crate::registry::Registry;

type Real = (&'static str, &'static str, fn(f64) -> f64);

const REAL_FUNCTIONS: &[Real] = &[
    ("sqrt", "The square root.", f64::sqrt),
    ("exp", "e to the power of `x`.", f64::exp),
    ("ln", "The natural logarithm.", f64::ln),
    ("log", "The logarithm to base 10.", f64::log10),
    ("sin", "The sine of an angle in radians.", f64::sin),
    ("cos", "The cosine of an angle in radians.", f64::cos),
    ("tan", "The tangent of an angle in radians.", f64::tan),
    ("asin", "The arc sine, in radians.", f64::asin),
    ("acos", "The arc cosine, in radians.", f64::acos),
    ("atan", "The arc tangent, in radians.", f64::atan),
    ("sinh", "The hyperbolic sine.", f64::sinh),
    ("cosh", "The hyperbolic cosine.", f64::cosh),
    ("tanh", "The hyperbolic tangent.", f64::tanh),
    ("degrees", "Radians as degrees.", f64::to_degrees),
    ("radians", "Degrees as radians.", f64::to_radians),
];

pub fn register(registry: &mut Registry) {
    let abs = values(same_number, |row| absolute(&row[0]))
        .overload(|types| types[0].kind == Kind::Double, typed!(|x: f64| -> f64 { x.abs() }))
        .overload(
            |types| types[0].kind == Kind::BigInt,
            typed!(|x: i64| -> Result<i64> { x.checked_abs().ok_or_else(|| overflow(format_args!("-({x})"))) }),
        );
    registry.add("abs(x)", "The absolute value.", abs);
    registry.add("sign(x)", "-1, 0 or 1.", typed!(|x: f64| -> i8 { i8::from(x > 0.0) - i8::from(x < 0.0) }));
    rounding::register(registry);
    registry.add("power pow(x, y)", "The same as `x ^ y`.", Operator::Power.body());
    registry.add("mod(x, y)", "The same as `x % y`.", Operator::Remainder.body());
    for &(name, summary, function) in REAL_FUNCTIONS {
        registry.add(&format!("{name}(x)"), summary, typed!(|x: f64| -> f64 { function(x) }));
    }
    let atan2 = typed!(|y: f64, x: f64| -> f64 { y.atan2(x) });
    registry.add("atan2(y, x)", "The angle of the point (`x`, `y`), in radians.", atan2);

    let double = |_: &[Type]| Type::known(Kind::Double);
    let constant = |number: f64| Body::columns(double, move |_| Column::constant(&number.into()));
    registry.add("pi()", "The number π.", constant(consts::PI));
    registry.add("e()", "The base of the natural logarithm.", constant(consts::E));
    let typing = |types: &[Type]| Type {
        kind: Kind::Double,
        nullable: types.iter().any(|seed| !seed.kind.is_number()),
        missable: false,
    };
    let summary =
        "A random double from 0 up to 1. A seed starts a repeatable sequence, which goes on while it stays the same.";
    registry
        .add("random([seed])", summary, Body::prepared(typing, |call| random(call.context.member)).strict())
        .volatility = |_| Volatility::Volatile;
}

fn absolute(value: &Value) -> Option<Result<Value>> {
    let is_negative = match value.as_number()? {
        Number::Integer(integer) => integer < 0,
        Number::Float(float) => float.is_sign_negative(),
        Number::Decimal(decimal) => decimal.units < 0,
    };
    if is_negative { negate(value) } else { Some(Ok(value.clone())) }
}

fn random(member: u64) -> Run {
    let seeded = Mutex::new(None::<(u64, StdRng)>);
    Arc::new(move |batch| {
        let Some(seeds) = batch.arguments.first() else {
            let mut generator = rand::rng();
            return collect(batch.rows, |_| Some(generator.random::<f64>()));
        };
        let (seeds, mut seeded) = (doubles(seeds)?, seeded.lock());
        collect(batch.rows, |row| {
            let seed = seeds.get(row)?.to_bits();
            seeded.take_if(|(current, _)| *current != seed);
            Some(
                seeded
                    .get_or_insert_with(|| (seed, StdRng::seed_from_u64(seed.wrapping_add(member))))
                    .1
                    .random::<f64>(),
            )
        })
    })
}
