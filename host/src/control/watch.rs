//! Swaps a plug-in in again whenever its file is rebuilt.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::Scope;
use std::time::Duration;

use super::{Controlled, Request, SwapRequest};

/// A file counts as written once it has stayed the same for this long.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Watches until it is dropped.
pub(crate) struct Watcher {
    _alive: mpsc::Sender<()>,
}

pub(crate) fn start<'scope>(
    scope: &'scope Scope<'scope, '_>,
    file: &'scope Path,
    settings: &'scope [(String, String)],
    target: &'scope dyn Controlled,
    notice: impl Fn(&str) + Send + 'scope,
) -> Watcher {
    let (alive, dropped) = mpsc::channel();
    let version = || file.metadata().ok().map(|metadata| (metadata.modified().ok(), metadata.len()));
    let (mut tried, mut seen) = (version(), version());
    scope.spawn(move || {
        while dropped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            let current = version();
            let has_settled = current == seen;
            seen = current;
            if has_settled && current.is_some() && current != tried {
                tried = current;
                // A writer that pauses leaves a file that does not load. It is tried again when it changes.
                if let Err(cause) = target.handle(Request::Swap(SwapRequest::new(file, settings, false))) {
                    notice(&format!("{} has changed, but is not in use: {cause}", file.display()));
                }
            }
        }
    });
    Watcher { _alive: alive }
}
