//! Tests of the whole engine, through its public interface.

mod exactness;
mod support;
