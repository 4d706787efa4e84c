//! `skip-rows`: notes on a table of files what the query demands of its fields, so that storage can leave out the
//! folders and row groups in which no row can pass. The filters stay.
//!
//! It comes before all else, so that not even a sample is taken from what is left out.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use itertools::Itertools;
use quiver_functions::Volatility;

use super::flatten::flatten;
use crate::algebra::{Expr, FieldTest, Op, Program, Step, TableId, TableSource, Var, for_each_step};

pub fn note_field_tests(program: &mut Program) {
    let (mut scans, mut found) = (Vec::new(), Vec::new());
    for relation in program.relations() {
        let mut steps = relation.steps.clone();
        flatten(&mut steps);
        let mut plans = vec![&steps];
        for_each_step(&steps, &mut |step| plans.extend(step.subplans()));
        for (position, steps) in plans.into_iter().flat_map(|steps| (0..steps.len()).map(move |at| (at, steps))) {
            let Step::Scan(var) = &steps[position] else { continue };
            scans.extend(var.tables().iter().copied());
            for step in steps[position..].iter().take_while(|step| !step.is_barrier() && !step.is_volatile()) {
                found.extend(if let Step::Filter(test) = step { field_test(test, var) } else { None });
            }
        }
    }
    let (scans, tables) = (scans.into_iter().counts(), &mut program.symbols.tables);
    // The indexes of a graph are over all of its rows.
    let vertices = tables.iter().flat_map(|table| table.ends.iter().flatten()).map(|end| end.vertices).collect_vec();
    for (id, test) in found.into_iter().filter(|(id, _)| scans[id] == 1 && !vertices.contains(id)) {
        let table = &mut tables[id as usize];
        let is_plain = table.ends.is_none() && table.projection.is_none();
        if is_plain && matches!(table.source, TableSource::Dataset(_) | TableSource::Files(_)) {
            table.tests.push(test);
        }
    }
}

fn field_test(test: &Expr, row: &Var) -> Option<(TableId, FieldTest)> {
    /// An operator, the side that the field is on, and how it must compare with the other side.
    const FORMS: [(&str, usize, &[Ordering]); 11] = [
        ("=", 0, &[Equal]),
        ("=", 1, &[Equal]),
        ("in", 0, &[Equal]),
        ("<", 0, &[Less]),
        (">", 1, &[Less]),
        ("<=", 0, &[Less, Equal]),
        (">=", 1, &[Less, Equal]),
        (">", 0, &[Greater]),
        ("<", 1, &[Greater]),
        (">=", 0, &[Greater, Equal]),
        ("<=", 1, &[Greater, Equal]),
    ];
    FORMS.into_iter().find_map(|(operator, side, orders)| {
        let sides = test.as_call(operator)?;
        let ((var, table, path), value) = (sides[side].as_column()?, &sides[1 - side]);
        let is_fixed = value.volatility() != Volatility::Volatile
            && !value.any(&|it| matches!(it.op, Op::Var(_) | Op::Constant(_)));
        let field = path.iter().exactly_one().ok().filter(|_| is_fixed && var == *row)?.clone();
        Some((table, FieldTest { field, orders, value: value.clone(), is_list: operator == "in" }))
    })
}
