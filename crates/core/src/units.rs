//! Quantities with their units.
//!
//! Each is stored and shown as the bare number, so a sentence names the unit itself: `format!("{radius} mm")`.

use std::fmt;
use std::num::ParseFloatError;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

macro_rules! unit {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub f64);

        impl $name {
            /// Whether it is above zero. Settings use 0 for "off".
            pub fn is_positive(self) -> bool {
                self.0 > 0.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }

        impl FromStr for $name {
            type Err = ParseFloatError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }

        impl From<$name> for f64 {
            fn from(quantity: $name) -> Self {
                quantity.0
            }
        }
    };
}

unit! {
    /// A time or a duration.
    Seconds
}

unit! {
    /// A frequency.
    Hertz
}

unit! {
    /// A true length. Rodent images often overstate theirs tenfold, so a length as the header counts it is a bare
    /// `f64`, and [`Space::header_mm`](crate::domain::Space::header_mm) leads from one to the other.
    Millimetres
}

impl Seconds {
    /// The highest frequency that samples at this interval can show.
    pub fn nyquist(self) -> Hertz {
        Hertz(0.5 / self.0)
    }

    /// The rate of samples at this interval.
    pub fn rate(self) -> Hertz {
        Hertz(1.0 / self.0)
    }

    /// How long so many intervals last.
    pub fn times(self, count: usize) -> Self {
        Self(count as f64 * self.0)
    }
}
