//! Lists the examples for `schedbox examples` to embed, and makes the Python interpreter if that is to be embedded.

#[path = "src/sandbox/python/recipe.rs"]
mod recipe;

use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Folders that are Rust projects are left out, as `cargo package` leaves them out.
fn files(folder: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let is_example = |extension: &std::ffi::OsStr| {
            ["toml", "xml", "csv", "json", "py", "sh"].iter().any(|known| extension == *known)
        };
        if path.is_dir() && !path.join("Cargo.toml").exists() {
            files(&path, found)?;
        } else if path.is_file() && (path.extension().is_some_and(is_example) || path.ends_with("run_autograder")) {
            found.push(path);
        }
    }
    Ok(())
}

/// Without the feature, the file is empty.
fn embed_python(output: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let mut wasm = Vec::new();
    if env::var_os("CARGO_FEATURE_EMBEDDED_PYTHON").is_some() {
        let scratch = output.join("python");
        let _ = fs::remove_dir_all(&scratch);
        wasm = recipe::make(&scratch)
            .map_err(|cause| format!("the feature embedded-python needs {}: {cause}", recipe::COMPONENTIZE_PY))?;
    }
    Ok(fs::write(output.join("python.wasm"), wasm)?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("assets/examples");
    println!("cargo::rerun-if-changed=assets/examples");
    if !folder.is_dir() {
        return Err("assets/examples must be a symbolic link; clone with `git clone -c core.symlinks=true`".into());
    }
    embed_python(Path::new(&env::var("OUT_DIR")?))?;
    let mut paths = Vec::new();
    files(&folder, &mut paths)?;
    paths.sort_by_key(|path| (path.components().count() > folder.components().count() + 1, path.clone()));
    let mut list = String::new();
    for path in paths {
        let name = path.strip_prefix(&folder)?.to_string_lossy().replace('\\', "/");
        list += &format!("({name:?}, include_str!({path:?})),\n");
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("examples.rs"), format!("&[{list}]"))?)
}
