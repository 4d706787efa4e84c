//! Functions on the 64 bits of a bigint, which are numbered from 1, the lowest.

use std::ops::{BitAnd, BitOr, BitXor};

use itertools::Itertools;
use quiver_model::{Kind, Type, Value};

use crate::adapt::{Body, collect, integers, typed, whole};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    registry.add("bitand(a, b, …)", "The bits that are set in all.", folding(i64::bitand));
    registry.add("bitor(a, b, …)", "The bits that are set in any.", folding(i64::bitor));
    registry.add("bitxor(a, b, …)", "The bits that are set in an odd number of them.", folding(i64::bitxor));
    registry.add("bitnot(x)", "Every bit flipped.", typed!(|x: i64| -> i64 { !x }));
    registry.add(
        "bitset(x, bits)",
        "Sets one bit or an array of them, numbered from 1, the lowest, to 64.",
        typed!(|x: i64, bits: &Value| -> Option<i64> { Some(x | mask(bits)?) }),
    );
    registry.add(
        "bitclear(x, bits)",
        "Clears one bit or an array of them.",
        typed!(|x: i64, bits: &Value| -> Option<i64> { Some(x & !mask(bits)?) }),
    );
    registry.add(
        "bittest isbitset(x, bits[, all])",
        "Whether any of the bits is set; or every one, if `all` is TRUE.",
        typed!(|x: i64, bits: &Value, all: Option<bool>| -> Option<bool> {
            mask(bits).map(|mask| if all == Some(true) { x & mask == mask } else { x & mask != 0 })
        }),
    );
    registry.add(
        "bitshift(x, n[, rotate])",
        "Shifts left by `n`, or right if that is negative, filling with zeros unless `rotate` is TRUE.",
        typed!(|x: i64, distance: i64, rotate: Option<bool>| -> i64 {
            let (bits, size) = (x.cast_unsigned(), distance.unsigned_abs().min(64) as u32);
            let shifted = match distance {
                _ if rotate == Some(true) => bits.rotate_left(distance.rem_euclid(64) as u32),
                ..0 => bits.unbounded_shr(size),
                _ => bits.unbounded_shl(size),
            };
            shifted.cast_signed()
        }),
    );
}

fn folding(combine: fn(i64, i64) -> i64) -> Body {
    let typing = |types: &[Type]| Type {
        kind: Kind::BigInt,
        nullable: types.iter().any(|ty| !ty.kind.is_integer()),
        missable: false,
    };
    let body = Body::columns(typing, move |batch| {
        let operands: Vec<_> = batch.arguments.iter().map(integers).try_collect()?;
        collect(batch.rows, |row| {
            operands[1..].iter().try_fold(operands[0].get(row)?, |x, y| Some(combine(x, y.get(row)?)))
        })
    });
    body.strict()
}

fn mask(bits: &Value) -> Option<i64> {
    let bits = bits.as_items().unwrap_or(std::slice::from_ref(bits));
    bits.iter().try_fold(0, |mask, bit| Some(mask | 1 << (whole(bit).filter(|bit| (1..=64).contains(bit))? - 1)))
}
