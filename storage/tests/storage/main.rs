//! The crate's behaviour, through its public interface.

mod catalog;
mod delimited;
mod faults;
mod foreign;
mod fuzz;
mod indexes;
mod json;
mod locations;
mod managed;
mod memory;
mod parquet;
mod saved;
mod support;
