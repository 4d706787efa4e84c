//! Tests of the whole engine, through its public interface.

mod docs;
mod exactness;
mod outcome;
mod outsized;
mod scripts;
mod support;
