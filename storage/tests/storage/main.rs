//! The crate's behaviour, through its public interface.

mod catalog;
mod delimited;
mod indexes;
mod json;
mod locations;
mod managed;
mod memory;
mod parquet;
mod support;
