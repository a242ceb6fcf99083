//! Writing files so that a reader sees the old content or the new, never a part.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::TempPath;

use crate::error::{Error, Result};

/// The files that this process has read as input. No option may name one as its output.
static INPUTS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

pub(crate) fn protect(input: &Path) {
    INPUTS
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .extend(input.canonicalize().ok().filter(|path| path.is_file()));
}

/// A file that takes its place only when it is finished. A device or pipe is written directly.
pub(crate) struct Draft {
    path: PathBuf,
    /// The first failure, once there has been one.
    file: io::Result<BufWriter<File>>,
    /// Where it is, and where it goes.
    temporary: Option<(TempPath, PathBuf)>,
}

impl Draft {
    pub fn create(path: &Path) -> Result<Draft> {
        if path.canonicalize().is_ok_and(|path| INPUTS.lock().unwrap_or_else(PoisonError::into_inner).contains(&path)) {
            return Err(Error::input("this file is being read; choose another name for the result").at(path.display()));
        }
        let open = || {
            if path.metadata().is_ok_and(|existing| !existing.is_file()) {
                return Ok((File::create(path)?, None));
            }
            let target = path.canonicalize().unwrap_or_else(|_| path.into());
            let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            std::fs::metadata(folder)?;
            // Created like any other file, so that the umask applies.
            let draft = tempfile::Builder::new().prefix(".schedbox-").make_in(folder, |path| File::create_new(path))?;
            let (file, temporary) = draft.into_parts();
            io::Result::Ok((file, Some((temporary, target))))
        };
        let (file, temporary) = open().map_err(|cause| Error::file(path, "write it", cause))?;
        Ok(Draft { path: path.into(), file: Ok(BufWriter::new(file)), temporary })
    }

    /// A failure is kept for [`finish`](Self::finish).
    pub fn append(&mut self, bytes: &[u8]) {
        if let Ok(Err(cause)) = self.file.as_mut().map(|file| file.write_all(bytes)) {
            self.file = Err(cause);
        }
    }

    pub fn finish(mut self, last: impl AsRef<[u8]>) -> Result<()> {
        self.append(last.as_ref());
        let place =
            |(temporary, target): (TempPath, PathBuf)| temporary.persist(target).map_err(|failure| failure.error);
        let finished = self.file.and_then(|mut file| file.flush()).and_then(|()| self.temporary.map_or(Ok(()), place));
        finished.map_err(|cause| Error::file(&self.path, "write it", cause))
    }
}

pub(crate) fn write_file(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    Draft::create(path)?.finish(content)
}

/// Fails now if writing the file would fail after a long run.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    if path.exists() && !path.is_file() && !path.is_dir() { Ok(()) } else { Draft::create(path).map(drop) }
}

/// Makes a folder and its parents.
pub(crate) fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path).map_err(|cause| Error::file(path, "create the folder", cause))
}
