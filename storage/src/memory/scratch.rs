//! Moves an array out of memory, into a file that is mapped back in its place.
//!
//! The file has no name, so it goes with its last mapping, even after a crash.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use arrow::array::{ArrayData, ArrayRef, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use bytes::Bytes;
use memmap2::Mmap;
use quiver_model::Result;

use super::resident::Mapping;
use crate::errors::io_error;

const ALIGNMENT: usize = 64;

pub(super) fn map(array: &ArrayRef, folder: Option<&Path>, budget: usize) -> Result<ArrayRef> {
    let data = array.to_data();
    let mapping = write_and_map(&data, folder).map_err(|error| {
        io_error(&error, folder.unwrap_or(&std::env::temp_dir()).display()).context("cannot write a scratch file")
    })?;
    Ok(make_array(rebuild(&data, &Buffer::from(Bytes::from_owner(Mapping::new(mapping, budget))), &mut 0)?))
}

#[expect(unsafe_code, reason = "mapping a file is how data larger than the budget gets random access")]
fn write_and_map(data: &ArrayData, folder: Option<&Path>) -> io::Result<Mmap> {
    let file = match folder {
        Some(folder) => std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder))?,
        None => tempfile::tempfile()?,
    };
    let mut writer = BufWriter::new(&file);
    write(data, &mut writer)?;
    writer.flush()?;
    // SAFETY: the file has no name and its only handle is closed on return, so nothing can change or shorten it.
    unsafe { Mmap::map(&file) }
}

fn write(data: &ArrayData, out: &mut BufWriter<&File>) -> io::Result<()> {
    for buffer in data.nulls().map(NullBuffer::buffer).into_iter().chain(data.buffers()) {
        out.write_all(buffer)?;
        out.write_all(&[0; ALIGNMENT][..buffer.len().next_multiple_of(ALIGNMENT) - buffer.len()])?;
    }
    data.child_data().iter().try_for_each(|child| write(child, out))
}

/// `data` again, with the buffers that [`write`] put in `file` from `position` on.
fn rebuild(data: &ArrayData, file: &Buffer, position: &mut usize) -> Result<ArrayData> {
    let mut next = |like: &Buffer| {
        let buffer = file.slice_with_length(*position, like.len());
        *position += like.len().next_multiple_of(ALIGNMENT);
        buffer
    };
    let nulls = data.nulls().map(|nulls| BooleanBuffer::new(next(nulls.buffer()), nulls.offset(), nulls.len()));
    let buffers = data.buffers().iter().map(next).collect();
    let children = data.child_data().iter().map(|child| rebuild(child, file, position)).collect::<Result<_>>()?;
    Ok(data.clone().into_builder().nulls(nulls.map(NullBuffer::new)).buffers(buffers).child_data(children).build()?)
}
