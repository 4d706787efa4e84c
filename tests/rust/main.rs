//! Tests of the whole engine, through its public interface.

mod docs;
mod exactness;
mod loops;
mod outcome;
mod outsized;
mod random;
mod regressions;
mod scripts;
mod support;
mod workers;
