//! A text file as a stream of blocks, unpacked if it is gzip or zstd, and as UTF-8.

use std::io::{self, Cursor, Read};

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use object_store::{GetOptions, GetResultPayload};
use quiver_model::{Error, Result};
use tokio::runtime::Handle;

use super::{File, FileOptions, encoding};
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
    options: &FileOptions,
    splitter: impl FnOnce(Input) -> Result<S> + Send + 'static,
) -> Result<BoxStream<'static, Result<S::Block>>> {
    let (raw, label) = (open(file).await?, options.encoding.clone());
    let splitter = blocking(move || splitter(encoding::as_utf8(unpack(raw)?, label.as_deref())?)).await?;
    let next = |mut splitter: S| blocking(move || Ok(splitter.next_block()?.map(|block| (block, splitter))));
    Ok(stream::try_unfold(splitter, next).boxed())
}

async fn open(file: &File) -> Result<Input> {
    if file.is_local
        && let GetResultPayload::File(open, _) = file.get(GetOptions::default()).await?.payload
    {
        return Ok(Box::new(open));
    }
    Ok(Box::new(Download { chunks: file.parts(0..file.meta.size), chunk: Bytes::new(), runtime: Handle::current() }))
}

/// Up to `count` of the first bytes of `input`, and a reader of the rest.
pub(super) fn first_bytes(mut input: Input, count: usize) -> Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(count as u64).read_to_end(&mut start).map_err(read_error)?;
    Ok((start, input))
}

pub(super) fn rejoin(start: Vec<u8>, rest: Input) -> Input {
    Box::new(Cursor::new(start).chain(rest))
}

fn unpack(raw: Input) -> Result<Input> {
    let (start, rest) = first_bytes(raw, 8)?;
    let raw = rejoin(start.clone(), rest);
    let unsupported = |what: &str| Err(Error::invalid(format!("it is {what}; Quiver unpacks only gzip and zstd")));
    match start[..] {
        [0x1f, 0x8b, ..] => Ok(Box::new(flate2::read::MultiGzDecoder::new(raw))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Ok(Box::new(zstd::Decoder::new(raw).map_err(read_error)?))
        }
        [b'P', b'K', 3, 4, ..] => unsupported("a zip archive or a workbook"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&'] => unsupported("bzip2"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => unsupported("xz"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Err(Error::invalid("it is Parquet; set the option `format` to parquet")),
        _ => Ok(raw),
    }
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

pub(super) fn not_unicode(line: usize) -> Error {
    Error::invalid(format!(
        "line {line}: the text is not valid UTF-8; set the option `encoding` to what it is, such as windows-1252"
    ))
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
