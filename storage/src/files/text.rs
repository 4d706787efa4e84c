//! A text file as a stream of blocks, unpacked if it is gzip or zstd, and without a byte-order mark.

use std::io::{self, Cursor, Read};

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::{GetOptions, GetResultPayload};
use quiver_model::{Error, Result};
use tokio::runtime::Handle;

use super::File;
use crate::errors::io_error;
use crate::work::blocking;

/// About how much text is parsed at a time.
pub(super) const BLOCK_BYTES: usize = 2 << 20;
/// The longest row or document.
pub(super) const LONGEST_ROW: usize = 128 << 20;

pub(super) type Input = Box<dyn Read + Send>;

/// Cuts text into parts that can be parsed independently. Its reads may block.
pub(super) trait Splitter: Send + 'static {
    type Block: Send + 'static;

    fn next_block(&mut self) -> Result<Option<Self::Block>>;
}

pub(super) async fn split<S: Splitter>(
    file: &File,
    splitter: impl FnOnce(Input) -> S + Send + 'static,
) -> Result<BoxStream<'static, Result<S::Block>>> {
    let raw: Input = match file.get(GetOptions::default()).await?.payload {
        GetResultPayload::File(open, _) => Box::new(open),
        GetResultPayload::Stream(chunks) => {
            let file = file.clone();
            let chunks = chunks.map_err(move |error| file.error(&error)).boxed();
            Box::new(Download { chunks, chunk: Bytes::new(), runtime: Handle::current() })
        }
    };
    let splitter = blocking(move || decode(raw).map(splitter)).await?;
    let next = |mut splitter: S| blocking(move || Ok(splitter.next_block()?.map(|block| (block, splitter))));
    Ok(stream::try_unfold(splitter, next).boxed())
}

/// The first bytes of `input`, and a reader of the rest.
fn first_bytes(mut input: Input) -> Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start).map_err(read_error)?;
    Ok((start, input))
}

fn decode(raw: Input) -> Result<Input> {
    let (start, rest) = first_bytes(raw)?;
    let raw = Cursor::new(start.clone()).chain(rest);
    let (mut start, rest) = first_bytes(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(raw)),
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            Box::new(zstd::Decoder::new(raw).map_err(read_error)?)
        }
        _ => Box::new(raw),
    })?;
    match start[..] {
        [0xef, 0xbb, 0xbf, ..] => drop(start.drain(..3)),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => return Err(Error::invalid("it is UTF-16; save it as UTF-8")),
        _ => {}
    }
    Ok(Box::new(Cursor::new(start).chain(rest)))
}

pub(super) fn read_error(error: io::Error) -> Error {
    match error.downcast::<Error>() {
        Ok(own) => own,
        Err(error) if error.raw_os_error().is_some() => io_error(&error, "read"),
        Err(error) => Error::invalid(format!("its compressed data is damaged: {error}")),
    }
}

pub(super) fn too_long(line: usize) -> Error {
    Error::exhausted(format!("line {line}: a row is longer than {} MiB", LONGEST_ROW >> 20))
}

pub(super) fn count_lines(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count()
}

/// A download as a blocking reader.
struct Download {
    chunks: BoxStream<'static, Result<Bytes>>,
    chunk: Bytes,
    runtime: Handle,
}

impl Read for Download {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            match self.runtime.block_on(self.chunks.next()) {
                Some(chunk) => self.chunk = chunk.map_err(io::Error::other)?,
                None => return Ok(0),
            }
        }
        let count = out.len().min(self.chunk.len());
        out[..count].copy_from_slice(&self.chunk.split_to(count));
        Ok(count)
    }
}
