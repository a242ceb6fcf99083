//! What plug-ins of every world share: starting, and being swapped.

use super::{Event, Fault, Note};

/// A plug-in that acts on a state `S`, which it is lent for each call.
pub(crate) trait Policy<S>: Send {
    fn name(&self) -> &str;
    fn start(&mut self, state: &mut Box<S>) -> Result<(), StartFailure>;

    /// Lets it log a full allowance again. A run without end needs this now and then.
    fn renew_log(&mut self) {}

    /// The fuel that it has burnt so far.
    fn fuel_used(&self) -> u64 {
        0
    }
}

/// Why a plug-in did not start.
#[derive(Clone, Debug)]
pub(crate) enum StartFailure {
    Refused(String),
    Fault(Fault),
}

impl std::fmt::Display for StartFailure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            StartFailure::Refused(reason) => f.write_str(reason),
            StartFailure::Fault(fault) => fault.fmt(f),
        }
    }
}

pub(super) trait Traced {
    fn events(&mut self) -> &mut Vec<Event>;
}

/// Replaces the plug-in, or leaves everything as it was.
///
/// The newcomer starts on `trial`, a copy of the state, which is kept only if it succeeds and
/// `objection` finds nothing between the old state and the new. Whichever plug-in is not in use
/// afterwards is left in `newcomer`, so that the caller can drop it where time does not matter.
pub(super) fn swap<S: Traced, P: Policy<S> + ?Sized>(
    (state, incumbent): (&mut Box<S>, &mut Box<P>),
    (mut trial, newcomer): (Box<S>, &mut Box<P>),
    objection: impl FnOnce(&S, &S) -> Option<String>,
) -> Result<(), StartFailure> {
    let started = newcomer
        .start(&mut trial)
        .and_then(|()| objection(state, &trial).map(StartFailure::Refused).map_or(Ok(()), Err));
    let is_kept = |event: &Event| started.is_ok() || matches!(event, Event::Note(Note::Log(_)));
    state.events().extend(trial.events().drain(..).filter(is_kept));
    if started.is_ok() {
        std::mem::swap(state.events(), trial.events());
        *state = trial;
        std::mem::swap(incumbent, newcomer);
    }
    started
}
