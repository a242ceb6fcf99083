//! Writing files so that a reader sees the old content or the new, never a part.

use std::io::Write;
use std::path::Path;

use crate::error::{Error, Result};

/// Replaces the file at `path`. A device or pipe, such as `/dev/stdout`, is written in place.
pub(crate) fn write_file(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let write = || {
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return std::fs::write(path, &content);
        }
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::metadata(folder)?;
        // Created like any other file, so that the umask applies.
        let create = |path: &Path| std::fs::File::create_new(path);
        let mut draft = tempfile::Builder::new().prefix(".schedbox-").make_in(folder, create)?;
        draft.write_all(content.as_ref())?;
        draft.persist(&path).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|cause| Error::file(path, "write it", cause))
}

/// Makes a folder and its parents.
pub(crate) fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path).map_err(|cause| Error::file(path, "create the folder", cause))
}
