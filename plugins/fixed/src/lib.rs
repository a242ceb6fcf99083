//! A rate that never changes.

use schedbox_sdk::rate::{RatePolicy, Setup, link};
use schedbox_sdk::{Description, ParameterKind, Parameters, Time};

struct Fixed;

impl RatePolicy for Fixed {
    fn describe() -> Description {
        Description::new("A constant rate, with no probes")
            .parameter(
                "rate",
                ParameterKind::Rate,
                None,
                "the node's rate (default: the one that applies when it starts)",
            )
            .parameter("split", ParameterKind::Number, "0.8", "the stream's part of it")
    }

    fn start(_now: Time, setup: &Setup) -> Result<Self, String> {
        link::set_rate(setup.rate("rate").unwrap_or(setup.rate));
        link::set_split(setup.fraction("split")?);
        Ok(Fixed)
    }
}

schedbox_sdk::export_rate_policy!(Fixed);
