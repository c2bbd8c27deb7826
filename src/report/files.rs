//! Writing results so that an interrupt or a full disk never damages earlier ones.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

/// Every file is first written under a temporary name, and only when all are there are they renamed.
pub fn write_all(folder: &Path, files: &[(String, impl AsRef<[u8]>)]) -> io::Result<()> {
    let mut written = Vec::new();
    for (name, content) in files {
        let path = folder.join(name);
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent)?;
        // Found later, this would leave some files new and some old.
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let mut file = builder.prefix(".sqm-").tempfile_in(parent)?;
        file.write_all(content.as_ref())?;
        written.push((file.into_temp_path(), path));
    }
    written.into_iter().try_for_each(|(file, path)| file.persist(path).map_err(|failed| failed.error))
}
